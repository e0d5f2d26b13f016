"""The step's error in the equilibrium of three tethered colloids, for three forms of tabulated interactions.

python -m tests.validation.colloid_equilibrium
"""

from tests.simulation.colloids.test_lanes import EDGES_UM, FORMS, boltzmann_shares, sampled_shares

if __name__ == "__main__":
    print(f"Share of separations between {EDGES_UM} um, over Boltzmann's")
    for name, form in FORMS.items():
        for label, step_s in ("default", None), ("a quarter", 0.009):
            ratios = sampled_shares(form, step_s, epochs=400, seed=7) / boltzmann_shares(
                form["energy_kT"], EDGES_UM
            )
            cells = (
                f"{mean:.3f}({1000 * sd / 20:.0f})"
                for mean, sd in zip(ratios.mean(0), ratios.std(0), strict=True)
            )
            print(f"| {name} | {label} | {' | '.join(cells)} |", flush=True)
