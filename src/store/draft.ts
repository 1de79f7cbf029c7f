// One table's records as a dry run has left them: those that it has read, with its own writes on top.

import { type QualifiedName, subjectOf } from "../access/names.js";
import { MEBIBYTE, sizeOf } from "../support/cache.js";
import { TaperError } from "../support/errors.js";
import { foldedOf, type RecordTable } from "./records.js";
import type { RecordTableName } from "./tables.js";

/** What one dry run may cost. D1 allows a request 1000 queries. */
const BUDGET = { queries: 500, bytesRead: 8 * MEBIBYTE, bytesJudged: 32 * MEBIBYTE };
/** What a record weighs beside the columns that can be large. */
const ROW_BYTES = 256;

export class OverBudget extends TaperError {}

export class Budget {
  readonly #left = { ...BUDGET };
  readonly #isOverdue: () => boolean;

  /** Time covers the work that no count does, such as comparing each step with the caller's own rule. */
  constructor(isOverdue: () => boolean) {
    this.#isOverdue = isOverdue;
  }

  spend(cost: keyof typeof BUDGET, amount: number): void {
    this.#left[cost] -= amount;
    if (this.#left[cost] < 0 || this.#isOverdue())
      throw new OverBudget("too_large", "the dry run is too much work");
  }
}

type Source<Item> = Pick<RecordTable<RecordTableName, Item>, "bytesOf" | "storedBytes" | "findInAnyCase">;

export class Draft<Item extends QualifiedName> {
  /** What the writes would add to the organisation's usage. */
  readonly added = { records: 0, bytes: 0, deletions: 0 };
  /** By folded name. Undefined stands for a deletion. */
  readonly written = new Map<string, Item | undefined>();
  readonly #read = new Map<string, Item | undefined>();
  readonly #table: Source<Item>;
  readonly #budget: Budget;

  constructor(table: Source<Item>, budget: Budget) {
    this.#table = table;
    this.#budget = budget;
  }

  async load(names: readonly QualifiedName[]): Promise<void> {
    const unread = names.filter((name) => !this.#read.has(foldedOf(name)));
    if (unread.length === 0) return;
    this.#budget.spend("bytesRead", unread.length * ROW_BYTES + (await this.#table.storedBytes(unread)));
    const found = await this.#table.findInAnyCase(unread);
    for (const name of unread) this.#read.set(foldedOf(name), undefined);
    for (const item of found) this.#read.set(foldedOf(item), item);
  }

  async findMany(names: readonly QualifiedName[]): Promise<Map<string, Item>> {
    await this.load(names);
    const found = new Map<string, Item>();
    for (const name of names) {
      const item = this.#inAnyCase(name);
      this.#budget.spend("bytesJudged", sizeOf(item));
      if (item && subjectOf(item) === subjectOf(name)) found.set(subjectOf(item), item);
    }
    return found;
  }

  async find(name: QualifiedName): Promise<Item | undefined> {
    return (await this.findMany([name])).get(subjectOf(name));
  }

  /** False when the name is taken, in any case. */
  async create(item: Item): Promise<boolean> {
    await this.load([item]);
    return this.#inAnyCase(item) === undefined && this.#write(item, undefined, item);
  }

  /** With no `item`, it deletes. False when there is no such record. */
  async replace(name: QualifiedName, item?: Item): Promise<boolean> {
    const before = await this.find(name);
    return before !== undefined && this.#write(name, before, item);
  }

  #inAnyCase(name: QualifiedName): Item | undefined {
    const folded = foldedOf(name);
    return (this.written.has(folded) ? this.written : this.#read).get(folded);
  }

  #write(name: QualifiedName, before: Item | undefined, after: Item | undefined): true {
    const bytesOf = (item: Item | undefined): number => (item ? this.#table.bytesOf(item) : 0);
    this.added.records += Number(!before) - Number(!after);
    this.added.bytes += bytesOf(after) - bytesOf(before);
    this.added.deletions += Number(!after);
    this.written.set(foldedOf(name), after);
    return true;
  }
}
