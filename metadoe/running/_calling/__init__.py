"""One call of a simulation: its arguments, its random numbers and its outcome.

Workers import this package, so it must load without pandas.
"""

from metadoe.running._calling._command import Command, CommandError, command, remove_folders
from metadoe.running._calling._indexed import IndexedArray, indexed, steps_in, without_index
from metadoe.running._calling._job import Job, name_of, unwrapped
from metadoe.running._calling._meter import Meter, meter_of
from metadoe.running._calling._outcomes import Failure, Outcome, Responses, Task, free_name
from metadoe.running._calling._output import units_of
from metadoe.running._calling._processes import (
    OUTSIDE_KILLS,
    Child,
    describe_exit,
    kill_process_tree,
    usable_cores,
)
from metadoe.running._calling._responses import Reading, hides_responses, responses_of
from metadoe.running._calling._streams import Point, generator, label_of, labels_of, uniform
from metadoe.running._calling._threads import one_thread, thread_variables
from metadoe.seeding import global_state_kept, is_users, is_users_path
