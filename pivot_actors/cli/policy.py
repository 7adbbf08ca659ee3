"""The command that explains a policy."""

from pathlib import Path

from pivot_actors.cli.command import command, config_option, json_option


@command
@config_option
@json_option
def policy(config: Path, as_json: bool) -> None:
    """Say what each partner can do and learn under this party's policy."""
    from pivot_actors.cli.output import say, say_json
    from pivot_actors.org.config import parse_party_file, read_party_text, resolve_config
    from pivot_actors.org.storage.budgets import Account
    from pivot_actors.org.storage.state import StateDirectory
    from pivot_actors.reports.policy import policy_report

    file = parse_party_file(read_party_text(config), config)
    # A policy is reviewed before its owner joins, when there is no federation file yet.
    joined = (config.parent / file.federation.expanduser()).exists()
    parties = resolve_config(file, config).federation.names if joined else file.policy.submitters
    state = StateDirectory(config.parent / file.state.expanduser())
    used = {name: int(Account(state, "predictions", name).spent()) for name in parties if name != file.name}
    report = policy_report(file.policy, file.name, config, used)
    if as_json:
        return say_json(report)
    say(f"The policy of {file.name}, for partners that follow the protocol.")
    if not used:
        say("\nIt names no partner.")
    for name, partner in report["partners"].items():
        for title, lines in ((f"\nWhat {name} can do", partner["can"]), (f"What {name} can learn", partner["learns"])):
            say(title)
            for line in lines or ["Nothing."]:
                say(f"  - {line}")
    say("\nA bit is one answer of yes or no. Partners who pool what they learn add their bits up.")
    for warning in report["warnings"]:
        say(f"\nWarning: {warning['message']}.")
        say(f"To fix it: {warning['fix']}")
