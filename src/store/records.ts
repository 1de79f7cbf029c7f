// What users, roles, API keys and workloads have in common: each is found by its name, and listed in pages.

import { type RawBuilder, sql } from "kysely";
import { type QualifiedName, subjectOf } from "../access/names.js";
import { utf8 } from "../support/bytes.js";
import { type Database, type Query, type Select, Table } from "./database.js";
import type { RecordTableName, Tables } from "./tables.js";

/** A page is bounded by its size as well as by its count, since one record may have a rule of 130 KB. */
const MOST_PAGE_BYTES = 1024 * 1024;

interface Page<Item> {
  readonly items: readonly Item[];
  /** Whether there are items after these. */
  readonly more: boolean;
}

/** The records of one organisation, or of all, that come after a name. */
export interface Range {
  readonly organization: string | undefined;
  readonly after: QualifiedName;
}

/** Where records are read from: the store, or a setting. */
export interface Directory<Item> {
  find(name: QualifiedName): Promise<Item | undefined>;
  names(range: Range, limit: number): Promise<Page<QualifiedName>>;
  list(range: Range, limit: number): Promise<Page<Item>>;
}

export function named({ organization, name }: QualifiedName): RawBuilder<boolean> {
  return sql`organization = ${organization} and name = ${name}`;
}

/** Each table has this in a unique column, so that no two names differ only in case. */
export function foldedOf(name: QualifiedName): string {
  return subjectOf(name).toLowerCase();
}

/** Matches the records with any of `names`, in whatever case. */
export function namedAny(db: Database, names: readonly QualifiedName[]): RawBuilder<boolean> {
  return db.among("folded", [...new Set(names.map(foldedOf))]);
}

/** How many of the records with these sizes fit in a page: one at least. */
function countThatFits(sizes: readonly number[], limit: number): number {
  let [count, total] = [0, 0];
  for (const bytes of sizes.slice(0, limit)) {
    total += bytes;
    if (total > MOST_PAGE_BYTES && count > 0) break;
    count++;
  }
  return count;
}

export abstract class RecordTable<Name extends RecordTableName, Item>
  extends Table
  implements Directory<Item>
{
  protected abstract readonly table: Name;
  /** The columns that can be large. */
  protected abstract readonly sized: readonly string[];
  protected abstract readonly toItem: (row: Tables[Name]) => Item;
  /** Gives at least the columns that are `sized`. */
  protected abstract readonly toColumns: (item: Item) => object;

  async find(name: QualifiedName): Promise<Item | undefined> {
    const query = sql<Tables[Name]>`select * from ${sql.table(this.table)} where ${named(name)}`;
    const row = await this.db.first(this.db.rawSelect(query));
    return row && this.toItem(row);
  }

  async findInAnyCase(names: readonly QualifiedName[]): Promise<Item[]> {
    const query = sql<Tables[Name]>`select * from ${sql.table(this.table)} where ${namedAny(this.db, names)}`;
    return (await this.db.all(this.db.rawSelect(query))).map(this.toItem);
  }

  /** Of the records with these names together, without reading them. */
  async storedBytes(names: readonly QualifiedName[]): Promise<number> {
    const query = sql<{
      bytes: number;
    }>`select ${this.#size()} from ${sql.table(this.table)} where ${namedAny(this.db, names)}`;
    return (await this.db.all(this.db.rawSelect(query))).reduce((sum, { bytes }) => sum + bytes, 0);
  }

  /** What the record would count for in its organisation's usage. */
  bytesOf(item: Item): number {
    const columns = this.toColumns(item);
    return utf8(this.sized.map((column) => Reflect.get(columns, column) ?? "").join("")).length;
  }

  async names(range: Range, limit: number): Promise<Page<QualifiedName>> {
    const rows = await this.db.all(this.#first<QualifiedName>(limit + 1, range, sql`organization, name`));
    return { items: rows.slice(0, limit), more: rows.length > limit };
  }

  /** Asks for the sizes first, which each database knows without reading the values. */
  async list(range: Range, limit: number): Promise<Page<Item>> {
    const sizes = (await this.db.all(this.#first<{ bytes: number }>(limit + 1, range, this.#size()))).map(
      ({ bytes }) => bytes,
    );
    const count = countThatFits(sizes, limit);
    const rows = count === 0 ? [] : await this.db.all(this.#first<Tables[Name]>(count, range, sql`*`));
    return { items: rows.map(this.toItem), more: count < sizes.length };
  }

  /** Gives no row when the name is taken, even if only by one that differs in case. */
  protected inserting(row: Tables[Name]): Query {
    const insert = this.db.build
      .insertInto<RecordTableName>(this.table)
      .values(row as Tables[RecordTableName]);
    return insert.onConflict((conflict) => conflict.doNothing()).returning("name");
  }

  #size(): RawBuilder<unknown> {
    const lengths = this.sized.map((column) => sql`coalesce(octet_length(${sql.id(column)}), 0)`);
    return sql`${sql.join(lengths, sql` + `)} as bytes`;
  }

  #first<Row>(count: number, { organization, after }: Range, columns: RawBuilder<unknown>): Select<Row> {
    const within =
      organization === undefined
        ? sql`(organization, name) > (${after.organization}, ${after.name})`
        : sql`organization = ${organization} and name > ${after.name}`;
    return this.db.rawSelect(
      sql`select ${columns} from ${sql.table(this.table)} where ${within} order by organization, name limit ${count}`,
    );
  }
}

/** Sorts by organisation and then by name, as the store does, since a space comes before every character of a name. */
function sortKeyOf({ organization, name }: QualifiedName): string {
  return `${organization} ${name}`;
}

/** The records of a setting. Of two with one name, the later counts. */
export class StaticRecords<Item extends QualifiedName> implements Directory<Item> {
  readonly #bySortKey: ReadonlyMap<string, Item>;

  constructor(items: readonly Item[] = []) {
    this.#bySortKey = new Map(items.map((item) => [sortKeyOf(item), item]));
  }

  async find(name: QualifiedName): Promise<Item | undefined> {
    return this.#bySortKey.get(sortKeyOf(name));
  }

  async names({ organization, after }: Range, limit: number): Promise<Page<Item>> {
    const start = sortKeyOf({ ...after, organization: organization ?? after.organization });
    const chosen = [...this.#bySortKey]
      .filter(([key, item]) => key > start && item.organization === (organization ?? item.organization))
      .sort(([a], [b]) => (a < b ? -1 : 1));
    return { items: chosen.slice(0, limit).map(([, item]) => item), more: chosen.length > limit };
  }

  async list(range: Range, limit: number): Promise<Page<Item>> {
    const { items, more } = await this.names(range, limit);
    const count = countThatFits(
      items.map((item) => JSON.stringify(item).length),
      limit,
    );
    return { items: items.slice(0, count), more: more || count < items.length };
  }
}
