"""`eyecell doctor`."""

import typer
from rich import box
from rich.table import Table
from rich.text import Text

from eyecell.cli import console
from eyecell.cli.options import Changes, Config, Job


def doctor(config: Config = None, changes: Changes = None) -> None:
    """Check the installation, the devices, and a running cell's topics and frames."""
    from eyecell.bringup import health
    from eyecell.bringup.domain import find_domain, is_empty
    from eyecell.bringup.health import FAILED, NOTE, OK, Finding
    from eyecell.bringup.services import probe_cell

    settings, styles = Job(config=config, changes=changes).settings(), {OK: "green", NOTE: "yellow", FAILED: "bold red"}
    findings, domain = list(health.check_installation(settings, console.say)), find_domain()
    seen = probe_cell(console.say) if findings[0].verdict == OK and not is_empty(domain) else None
    if seen and seen["reports"]:
        findings += health.check_cell(seen)
    else:
        findings += health.check_devices(settings)
        findings.append(Finding("Topics and TF", NOTE, f"no cell runs in domain {domain}", "start one, and ask again"))
    table = Table("Check", "", "Finding", "Remedy", box=box.SIMPLE_HEAD)
    for column in table.columns:
        column.overflow = "fold"
    for subject, verdict, detail, remedy in findings:
        table.add_row(Text(subject), Text(verdict, styles[verdict]), Text(detail), Text(remedy))
    console.results.print(table, soft_wrap=False)
    raise typer.Exit(any(finding.verdict == FAILED for finding in findings))
