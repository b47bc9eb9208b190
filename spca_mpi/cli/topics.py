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
        "--loss --huber-delta --tweedie-power --ties --offset --penalty --concavity --groups --group-weight --grouped "
        "--l1-share --intercept --standardize --sample-weight --penalty-weight --ridge --l1-ratio --positive --lower "
        "--upper --refit"
    ),
    "The method": "--method --starts --step --step-size --rate --x0 --root-budget --inner --rho --tau",
    "Stopping": "--stop --tol --max-iter --max-time",
    "Ranks": "--split --topology --wire --emulate --repeats --cluster --latency --bandwidth",
    "Output": "--out --overwrite --downlink --checkpoint-every --resume --trace --json --quiet --help -h",
}
#: What to write in place of PLINK's flags.
_OF_PLINK = {
    "--bfile": "give the .bed file as an argument",
    "--pfile": "give the .pgen file as an argument",
    "--geno": "use --max-missing",
    "--pheno-name": "use --target",
    "--covar-name": "use --covar FILE:NAME,NAME",
    "--remove": "list the people to use with --keep",
}


class ByTopic(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except click.NoSuchOption as error:
            if error.option_name in _OF_PLINK and any(parameter.name == "pheno" for parameter in self.params):
                raise click.UsageError(f"{error.option_name} is PLINK's: {_OF_PLINK[error.option_name]}", ctx) from None
            raise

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
