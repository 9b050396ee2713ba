"""The interior-point iteration on sparse rows: its Newton equations, their KKT system, and LDLᵀ."""
