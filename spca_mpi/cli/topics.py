"""``--help`` with a command's options under headings."""

import click

#: Each heading's options, by their first flags. Any other option goes under the first heading.
_TOPICS = {
    "The problem": "",
    "Input files": (
        "--target --exclude --text --categorical --missing --transpose --header --totals --missing-markers --decimal "
        "--encoding"
    ),
    "Genotype files": "--pheno --covar --keep --extract --maf --max-missing",
    "The model": (
        "--loss --huber-delta --offset --groups --l1-share --intercept --standardize --sample-weight --penalty-weight "
        "--ridge --l1-ratio --positive"
    ),
    "The method": "--method --step --step-size --rate --x0 --root-budget --inner --rho --tau",
    "Stopping": "--stop --tol --max-iter --max-time",
    "Ranks": "--split --topology --wire --emulate --repeats --cluster --latency --bandwidth",
    "Output": "--out --overwrite --downlink --checkpoint-every --resume --trace --json --quiet --help -h",
}


class ByTopic(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        topic_of = {flag: topic for topic, flags in _TOPICS.items() for flag in flags.split()}
        sections: dict[str, list[tuple[str, str]]] = {topic: [] for topic in _TOPICS}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections[topic_of.get(parameter.opts[0], "The problem")].append(record)
        for topic, records in sections.items():
            if records:
                with formatter.section(topic):
                    formatter.write_dl(records)
