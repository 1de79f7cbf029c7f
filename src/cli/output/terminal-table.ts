// How a table looks on a terminal. It is loaded only there, so output to a pipe or a file never changes with it.

import { styleText } from "node:util";
import stringWidth from "string-width";
import { EMPTY_CELL, GAP, type Grid, type Row } from "./grid.js";

export interface Screen {
  readonly width: number;
  readonly hasColour: boolean;
}

type Paint = (text: string) => string;
type Palette = Readonly<Record<"heading" | "name" | "value", Paint>>;

const DEFAULT_WIDTH = 80;

export function screenOf(stream: NodeJS.WriteStream): Screen {
  return {
    width: stream.columns || DEFAULT_WIDTH,
    hasColour: !process.env.NO_COLOR && stream.hasColors(),
  };
}

function paletteOf({ hasColour }: Screen): Palette {
  const plain: Paint = (text) => text;
  const painted = (style: "bold" | "cyan"): Paint =>
    hasColour ? (text) => text && styleText(style, text) : plain;
  return { heading: painted("bold"), name: painted("cyan"), value: plain };
}

function widest(texts: readonly string[]): number {
  return texts.reduce((most, text) => Math.max(most, stringWidth(text)), 0);
}

/** Breaks only at spaces, so that a name or a token can be copied. A word that is too wide gets a line to itself. */
function wrap(text: string, width: number): string[] {
  const lines: string[] = [];
  for (const word of text.split(" ")) {
    const longer = `${lines.at(-1)} ${word}`;
    if (lines.length > 0 && stringWidth(longer) <= width) lines[lines.length - 1] = longer;
    else lines.push(word);
  }
  return lines;
}

/** Narrows the widest columns first, each no further than its longest word. `fits` says whether that was enough. */
function columnWidths(rows: readonly Row[], screenWidth: number): { widths: number[]; fits: boolean } {
  const columns = (rows[0] ?? []).map((_, column) => {
    const cells = rows.map((row) => row[column] ?? "");
    return { width: widest(cells), least: widest(cells.flatMap((cell) => cell.split(" "))) };
  });
  let excess = columns.reduce((sum, { width }) => sum + width + GAP.length, -GAP.length) - screenWidth;
  for (; excess > 0; excess--) {
    const [next] = columns.filter(({ width, least }) => width > least).sort((a, b) => b.width - a.width);
    if (!next) break;
    next.width--;
  }
  return { widths: columns.map(({ width }) => width), fits: excess <= 0 };
}

function drawRow(row: Row, widths: readonly number[], paintOf: (column: number) => Paint): string[] {
  const cells = widths.map((width, column) => ({ width, lines: wrap(row[column] ?? "", width) }));
  const height = Math.max(...cells.map(({ lines }) => lines.length));
  return Array.from({ length: height }, (_, line) =>
    cells
      .map(({ width, lines }, column) => {
        const text = lines[line] ?? "";
        return paintOf(column)(text) + " ".repeat(Math.max(0, width - stringWidth(text)));
      })
      .join(GAP)
      .trimEnd(),
  );
}

/** Rows of a label and a value. */
function drawFields(fields: readonly Row[], screen: Screen): string[] {
  const { heading, value } = paletteOf(screen);
  const labelWidth = widest(fields.map(([label = ""]) => label));
  const room = screen.width - labelWidth - GAP.length;
  return fields.flatMap(([label = "", text = ""]) =>
    widest(text.split(" ")) > room
      ? [heading(label), ...wrap(text, screen.width - GAP.length).map((line) => GAP + line)]
      : drawRow([label, text], [labelWidth, room], (column) => (column === 0 ? heading : value)),
  );
}

/** Leaves out the columns that are empty, and wraps the others. If that is still too wide, each row becomes a block. */
export function drawGrid({ headings, rows }: Grid, screen: Screen): string[] {
  if (!headings) return drawFields(rows, screen);
  const isUsed = headings.map(
    (_, column) => rows.length === 0 || rows.some((row) => row[column] !== EMPTY_CELL),
  );
  const usedCells = (row: Row): Row => row.filter((_, column) => isUsed[column]);
  const [head, body] = [usedCells(headings), rows.map(usedCells)];
  const { heading, name, value } = paletteOf(screen);
  const { widths, fits } = columnWidths([head, ...body], screen.width);
  if (fits)
    return [
      ...drawRow(head, widths, () => heading),
      ...body.flatMap((row) => drawRow(row, widths, (column) => (column === 0 ? name : value))),
    ];
  if (body.length === 0) return wrap(head.join(" "), screen.width).map(heading);
  return body.flatMap((row, index) => {
    const fields = head.map((label, column) => [label, row[column] ?? EMPTY_CELL]);
    return [...(index > 0 ? [""] : []), ...drawFields(fields, screen)];
  });
}
