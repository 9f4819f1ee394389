"""``sionna-ris-bf doctor``."""

from sionna_ris_bf.cli.terminal import say


def command() -> None:
    """Run each part briefly, and say how to mend what fails."""
    from sionna_ris_bf.studies.first_steps.doctor import checkup
    from sionna_ris_bf.studies.outputs.folder import package_versions

    for package, version in package_versions().items():
        say(f"{package:<15}{version}")
    say("")
    healthy = True
    for part, works, finding in checkup():
        say(f"{part:<15}{'ok' if works else 'MISSING':<9}{finding}")
        healthy &= works
    if not healthy:
        raise SystemExit(1)
