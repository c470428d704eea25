// The server lists what there is to choose. These are plainer words for some of it.

const TITLES = {
  native: "Your own C or C++", "arduino-pid": "Arduino PID library", "cmsis-f32": "CMSIS-DSP", esphome: "ESPHome",
  "simple-pid": "Python simple-pid", simplefoc: "SimpleFOC", wpilib: "WPILib",
  "marlin-mpc": "Marlin, with MPC", "kalico-mpc": "Kalico, with MPC",
  load: "Hold steady under loads", setpoint: "Follow the setpoint", balanced: "Both, in balance", improve: "Get there soonest",
  auto: "Whatever fits best", fopdt: "One lag and a delay", sopdt: "Two lags and a delay", ipdt: "An integrator and a delay",
  "ipdt-lag": "An integrator, a lag and a delay", tf: "Any transfer function", rest: "At rest", free: "In motion",
  smith: "Smith predictor, for a long delay", "heat-cool": "Heat and cool", scheduled: "PID, scheduled by setpoint",
  multiloop: "A PID for each pair", mimo: "Coupled PIDs (MIMO)", bandwidth: "The most bandwidth",
  "state-feedback": "State feedback, for several sensors",
};

export const title = name =>
  TITLES[name] ?? name.replace(/\bp(id?|d)?\b|\dp\dz|mimo|mpc/g, word => word.toUpperCase()).replace(/^./, sign => sign.toUpperCase());
