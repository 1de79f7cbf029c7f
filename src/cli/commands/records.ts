// The commands that users, roles, API keys and workloads have in common.

import type { Command } from "commander";
import type * as z from "zod";
import { allPages, ask, type ConnectionOptions, connect, order, remote } from "../connection.js";
import { listPath, qualified } from "../options.js";
import { record, reporting, rowOf, show, table } from "../output.js";

type Named = Parameters<typeof rowOf>[0];

export interface Collection<Item extends Named> {
  /** Such as `/users`. */
  readonly path: string;
  readonly answer: z.ZodType<Item>;
  /** The field under each heading of a list. Scripts count columns, so a new one goes last. */
  readonly columns: Readonly<Record<string, string>>;
  /** What is said once the record of this name has been deleted. */
  deleted(name: string): string;
  /** What people are shown of a record, if not all of it. */
  printed?(item: Item): Named;
  /** Called for each record once it has been shown. */
  afterShowing?(item: Item): void;
}

/** Shows the record that `fetch` gives. */
export async function showRecord<Item extends Named>(
  { printed, afterShowing }: Collection<Item>,
  options: ConnectionOptions,
  fetch: () => Promise<Item>,
): Promise<void> {
  const item = await show(options, fetch, (one) => record(printed?.(one) ?? one));
  afterShowing?.(item);
}

/** Shows the records of one organisation or, with none, of all. */
async function showList<Item extends Named>(
  { path, answer, columns, printed, afterShowing }: Collection<Item>,
  org: string | undefined,
  options: ConnectionOptions,
): Promise<void> {
  const toRow = (item: Item): object => rowOf(printed?.(item) ?? item, org);
  const { items } = await show(
    options,
    () => allPages(options, answer, listPath(path, org)),
    (page) => table(page.items.map(toRow), columns),
  );
  for (const item of items) afterShowing?.(item);
}

type Adder = <Item extends Named>(
  parent: Command,
  collection: Collection<Item>,
  usage: string,
  description: string,
) => Command;

export const addList: Adder = (parent, collection, usage, description) =>
  remote(parent, usage, description).action((org, options) => showList(collection, org, options));

export const addGet: Adder = (parent, collection, usage, description) =>
  remote(parent, usage, description).action((name, options) =>
    showRecord(collection, options, async () =>
      ask(await connect(options), collection.answer, "GET", `${collection.path}/${qualified(name)}`),
    ),
  );

export const addDelete: Adder = (parent, { path, deleted }, usage, description) =>
  remote(parent, usage, description).action(
    reporting(async (name: string, options: ConnectionOptions) => {
      await order(options, "DELETE", `${path}/${qualified(name)}`);
      return deleted(name);
    }),
  );
