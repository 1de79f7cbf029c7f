// What the commands for users, roles, API keys and workloads have in common.

import type { Command } from "commander";
import type * as z from "zod";
import { type QualifiedName, subjectOf } from "../../access/names.js";
import type { AccessRule } from "../../access/rules/rule.js";
import { allPages, ask, askNoContent } from "../../tools/calls.js";
import { type ConnectionOptions, connect, remote } from "../connection/connection.js";
import { listPath, qualified } from "../options.js";
import { record, reporting, show, table } from "../output/output.js";

interface Named extends QualifiedName {
  readonly manage?: boolean | undefined;
  readonly accessRule?: AccessRule | undefined;
}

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

/** A record as a row of a table. A list of several organisations has whole names. */
export function rowOf(item: Named, org: string | undefined): object {
  const name = org === undefined ? subjectOf(item) : item.name;
  return { ...item, ...item.accessRule, name, manage: item.manage === false ? "no" : "yes" };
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
    async () => allPages(await connect(options), answer, listPath(path, org)),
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
      const target = `${path}/${qualified(name)}`;
      await askNoContent(await connect(options), "DELETE", target);
      return deleted(name);
    }),
  );
