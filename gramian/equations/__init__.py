"""Matrix equations: Lyapunov, Sylvester, Riccati and the covariance ODE, dense and low-rank."""
