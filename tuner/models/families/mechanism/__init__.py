"""A motor that moves a mechanism, in WPILib's constants: ks, kv, ka and kg."""
