"""Ways to solve (Σ μAᴴA + Σ βKᴴK + S1) u = Σ μAᴴf + Σ Kᴴ(λ + βk) + S1 u_previous."""
