import type { Command } from "commander";
import { notice } from "../../runtime/node/observing/log.js";
import { assertWritable, hasCode, replaceSecretFile } from "../../runtime/node/settings/secret-files.js";
import { withErrorPrefix } from "../../support/errors.js";
import { printable } from "../../support/text.js";
import { EMPTY_CELL, type Grid, plainGrid } from "./grid.js";
import { maskSecrets } from "./masking.js";

export interface OutputOptions {
  readonly json?: boolean;
  readonly output?: string;
}

export type Lines = readonly string[];

/** Lines of text, and tables that are laid out once it is known where they go. */
export type Output = readonly (string | Grid)[];

const BATCH_LENGTH = 64 * 1024;

function cell(value: unknown): string {
  const text = Array.isArray(value) ? value.join(", ") : String(value ?? "");
  return printable(text) || EMPTY_CELL;
}

/** `columns` maps each heading to a field. */
export function table(rows: readonly object[], columns: Readonly<Record<string, string>>): Output {
  const cells = rows.map((row) => Object.values(columns).map((field) => cell(Reflect.get(row, field))));
  return [{ headings: Object.keys(columns), rows: cells }];
}

/** A line for each field, with a rule's two lists among them. */
export function record(value: object): Output {
  const fields = Object.entries(value).flatMap(([name, field]) =>
    name === "accessRule" ? Object.entries(field) : [[name, field]],
  );
  return [{ rows: fields.map(([name, field]) => [`${printable(name)}:`, cell(field)]) }];
}

/** False once the reader has gone, as `head` does. */
export function print(text: string): Promise<boolean> {
  return new Promise((resolve, reject) => {
    process.stdout.write(text, (error) =>
      error && !hasCode(error, "EPIPE") ? reject(error) : resolve(!error),
    );
  });
}

/** Prints any number of lines, made safe for a terminal. False once the reader has gone. */
export async function printLines(lines: Iterable<string>): Promise<boolean> {
  let batch = "";
  for (const line of lines) {
    batch += `${printable(line)}\n`;
    if (batch.length < BATCH_LENGTH) continue;
    if (!(await print(batch))) return false;
    batch = "";
  }
  return print(batch);
}

async function terminalLayout(): Promise<(grid: Grid) => Lines> {
  const { drawGrid, screenOf } = await import("./terminal-table.js");
  return (grid) => drawGrid(grid, screenOf(process.stdout));
}

/** How a result looks without `--json`. Where it gives undefined, people get the JSON too. */
type Format<Result> = (result: Result) => Output | undefined;

/** Prints what `fetch` gives. The output file is checked first, so that a secret shown only once is not lost. */
export async function show<Result>(
  { json, output }: OutputOptions,
  fetch: () => Promise<Result>,
  forPeople?: Format<Result>,
): Promise<Result> {
  if (output !== undefined) withErrorPrefix(output, () => assertWritable(output));
  const result = await fetch();
  maskSecrets(result);
  const parts: Output =
    (json ? undefined : forPeople?.(result)) ?? JSON.stringify(result ?? {}, null, 2).split("\n");
  const drawsTable =
    output === undefined && process.stdout.isTTY && parts.some((part) => typeof part !== "string");
  const layOut = drawsTable ? await terminalLayout() : plainGrid;
  const lines = parts.flatMap((part) => (typeof part === "string" ? printable(part) : layOut(part)));
  const text = lines.map((line) => `${line}\n`).join("");
  if (output === undefined) await print(text);
  else replaceSecretFile(output, text);
  return result;
}

/** Commander calls an action with the command's arguments, and then its options. */
type Action<Args extends unknown[]> = (this: Command, ...args: Args) => Promise<void>;

/** The action of a command that only shows what `fetch` gives. */
export function showing<Args extends unknown[], Result>(
  fetch: (...args: Args) => Promise<Result>,
  forPeople?: Format<Result>,
): Action<Args> {
  return async function (...args) {
    await show(this.opts(), () => fetch(...args), forPeople);
  };
}

/** The action of a command with no result. `act` says what it did, on standard error, out of a script's way. */
export function reporting<Args extends unknown[]>(act: (...args: Args) => Promise<string>): Action<Args> {
  return showing(
    async (...args: Args) => notice(await act(...args)),
    () => [],
  );
}
