"""A surface's setting: the state of each cell, as a table of rows and columns."""

from pathlib import Path

import numpy as np

from sionna_ris_bf.files.tables import text
from sionna_ris_bf.files.tables.text import LineError
from sionna_ris_bf.type_aliases import FilePath


def load_states(path: FilePath, num_rows: int, num_cols: int, num_states: int) -> np.ndarray:
    """The states ``[num_rows, num_cols]``, from 0, or -1 if dead. A title may come first."""
    with text.naming(Path(path)):
        rows = [row for row in text.read_rows(text.read_lines(Path(path))) if not row.comment]
        # Rows are counted, so a damaged one that is taken for a title is still missed.
        while len(rows) > num_rows and not text.is_numeric(rows[0]):
            rows.pop(0)
        states = [_states(row, num_cols, num_states) for row in rows[:num_rows]]
        if len(rows) != num_rows:
            line = rows[min(num_rows, len(rows) - 1)].line if rows else 1
            raise LineError(
                line,
                f"the table has {len(rows)} rows, but the surface has {num_rows}; "
                "give one line for each row of cells, from the top, with no row of column numbers",
            )
    return np.array(states)


def _states(row: text.Row, num_cols: int, num_states: int) -> list[int]:
    if len(row.fields) != num_cols:
        raise LineError(
            row.line,
            f"there are {len(row.fields)} entries, but the surface has "
            f"{num_cols} columns; give each cell's state, separated by commas, with no row labels",
        )
    states = [text.number(f, row.line, f"column {i}") for i, f in enumerate(row.fields, 1)]
    for column, state in enumerate(states, 1):
        if not (state.is_integer() and -1 <= state < num_states):
            raise LineError(
                row.line,
                f"column {column} holds {state:g}, but the cell's states are "
                f"numbered from 0 to {num_states - 1}; give the state's number, not its phase",
            )
    return [int(state) for state in states]
