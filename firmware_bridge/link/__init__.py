"""How to reach a board: ports, frames, messages, and the boards behind them."""
