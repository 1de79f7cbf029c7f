// A table before it is laid out, and the layout that scripts read.

export type Row = readonly string[];

/** Its cells are already safe to print. With no headings it is one record, and each row is a label and a value. */
export interface Grid {
  readonly headings?: Row;
  readonly rows: readonly Row[];
}

export const EMPTY_CELL = "-";
export const GAP = "  ";

/** Every column, and one line for each row however long it is. */
export function plainGrid({ headings, rows: body }: Grid): string[] {
  const rows = headings ? [headings, ...body] : body;
  const widths = (rows[0] ?? []).map((_, column) =>
    rows.reduce((most, row) => Math.max(most, row[column]?.length ?? 0), 0),
  );
  return rows.map((row) =>
    row
      .map((text, column) => text.padEnd(widths[column] ?? 0))
      .join(GAP)
      .trimEnd(),
  );
}
