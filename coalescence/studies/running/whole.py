"""A `Command` from start to end: prepare it, run the jobs that are not yet done, and combine all that are."""

import functools
from dataclasses import replace
from typing import Any

from coalescence.algorithms.traits import traits_of
from coalescence.config.sources import files_of
from coalescence.errors import InputError, note
from coalescence.events.log.manifest import digest_of
from coalescence.maps.formats.companions import files_behind
from coalescence.maps.ledger import Ledger, changed_keys
from coalescence.run.rehearsal import rehearsal
from coalescence.run.results.inputs import files_named_in
from coalescence.run.summary import Interrupted, Summary
from coalescence.studies.running.combinations import Combinations
from coalescence.studies.running.command import Command, Finished
from coalescence.studies.running.folder import WHOLE, FolderKind, StudyFolder
from coalescence.studies.running.jobs import PreparedRun
from coalescence.studies.running.journals import Combined, Entries
from coalescence.studies.running.runner import Runner
from coalescence.studies.running.study import Study, Values


def run_study(study: Study, command: Command, kind: FolderKind) -> Summary:
    """Run a command's jobs for every combination of a study, and combine them. The command may then ask for more."""
    combinations = Combinations(study, command)
    with Runner(study, combinations.shared, kind) as runner:

        def prepared(run: int) -> PreparedRun:
            return runner.preparer.prepared(combinations.recipe(run))

        def combine(entries: Entries) -> Combined[Summary]:
            count = combinations.job_count
            wanted = {job: entry for job, entry in entries.items() if job < count}  # an earlier call may have had more
            is_complete = len(wanted) == count
            finished = Finished(wanted, is_complete, combinations.values, prepared, runner.journal, runner.seconds)
            return command.combine(finished)

        def more_values(entries: Entries) -> Values | None:
            return command.wants_more(combine(entries).answer)

        side_by_side, ledger = _look_ahead(runner, combinations)
        combinations.seed = runner.begin(combinations.digest, combinations.configs[0].seed, ledger)
        done = study.team.lead(lambda: _jobs_done_before(runner, combinations))
        with runner.alarm.listening():
            while True:
                share = runner.share_of(combinations.job_count)
                is_through = runner.run(combinations, share, done, side_by_side, study.call.progress)
                if not (is_through and command.may_want_more):
                    break
                entries = runner.finished()
                more = study.team.lead(functools.partial(more_values, entries))
                if not more:
                    break
                study.fixed |= more
                combinations.enlarge()
                done = set(entries)

        summary = runner.publish(combine)
        summary = replace(summary, checkpoint=None if is_through else summary.output)
        if runner.was_interrupted() and not summary.complete:
            raise Interrupted(summary)
    return summary


def _look_ahead(runner: Runner, combinations: Combinations) -> tuple[int, Ledger]:
    """Prepare a few runs, which finds most bad input before anything is written.

    Returns how many jobs may run side by side, or 0 to run them all on the main thread; and the study's files.
    """
    study = runner.study
    # Most runs are not prepared until their turn, so their files are looked for here.
    ledger = Ledger({str(file): files_behind(file) for file in combinations.files})
    missing = [file for file in combinations.files if not file.exists()]
    if missing and study.lists:  # without a sweep, preparing names the file's key as well
        raise InputError(f"sweep: there is no file {missing[0]}.\nPaths in a config file start at that file's folder.")

    widths = []
    for run in combinations.spread_evenly():
        prepared = runner.preparer.prepared(combinations.recipe(run))
        widths.append(prepared.side_by_side(runner.threads, study.team.ranks_on_node))
        ledger.merge(prepared.plan.ledger)
    reporters = [config.reporters for config in combinations.configs]
    ledger.named |= files_named_in(files_of(study.source), study.reporters, reporters)
    if study.call.executor is None:
        runner.cleaning_up.enter_context(rehearsal(prepared.plan, prepared.detail))

    # The GPU is called from the main thread alone, whichever run it is that uses it.
    named_algorithms = {config.algorithm.kind for config in combinations.configs} - {"auto"}
    if any(traits_of(kind).on_gpu for kind in named_algorithms):
        return 0, ledger
    # A run that is too short to be worth a thread asks for 0, and can as well have one.
    threaded = [width for width in widths if width]
    return min(threaded, default=0), ledger


def _jobs_done_before(runner: Runner, combinations: Combinations) -> set[int]:
    """The jobs that the folder holds already, without any that an earlier version got wrong."""
    folder = runner.journal
    if not isinstance(folder, StudyFolder):
        return set()
    count = combinations.job_count
    entries = {job: entry for job, entry in folder.finished().items() if job < count}
    of_earlier_versions = [entry for entry in entries.values() if "version" not in entry]
    described = {entry["run"]: entry for entry in of_earlier_versions if "provenance" in entry}
    for run, entry in described.items():
        prepared = runner.preparer.prepared(combinations.recipe(run))
        if _is_outdated(entry, prepared, folder):
            folder.outdated_runs.add(run)

    command = runner.study.command
    outdated = {entry["job"] for entry in of_earlier_versions if entry["run"] in folder.outdated_runs}
    if outdated:
        note(
            f"{command}: {len(outdated):,} of its jobs were done by an earlier version, whose results for this config "
            "were wrong. They are run again."
        )
    done = entries.keys() - outdated
    if done and runner.batch == WHOLE:
        note(f"{command}: {len(done):,} of its {count:,} jobs were done already. --force starts again.")
    return done


def _is_outdated(entry: dict[str, Any], prepared: PreparedRun, folder: StudyFolder) -> bool:
    """Whether a job that an earlier version has done would come out otherwise now, since a fault has been mended."""
    plan = prepared.plan
    changed = changed_keys(entry["provenance"], plan.provenance)
    if changed and not folder.records_files:  # then only these checksums show that a user has changed a map
        raise InputError(
            f"output: {folder.home} holds a sweep whose {changed[0]} has changed since.\n"
            "Restore it, choose another folder, or add --force to replace it."
        )
    read_then = [entry.get("observed"), entry["config"].get("metacommunity")]
    read_now = [plan.observed, plan.settings.get("metacommunity")]
    return bool(changed) or digest_of(read_then) != digest_of(read_now) or prepared.was_wrong_in_0_3()
