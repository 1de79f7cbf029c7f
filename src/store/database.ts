// Queries are built once, with Kysely, for all three databases. D1 has no interactive transactions, so every change of
// state is one statement or one batch. See "Guarded batches" in docs/internals/concurrency.md.

import {
  type Compilable,
  type CompiledQuery,
  DummyDriver,
  Kysely,
  PostgresQueryCompiler,
  type RawBuilder,
  SqliteAdapter,
  SqliteIntrospector,
  SqliteQueryCompiler,
  sql,
} from "kysely";
import { unavailable } from "./faults.js";
import type { Tables } from "./tables.js";

export interface Statement {
  readonly sql: string;
  readonly parameters: readonly unknown[];
}

/**
 * Drivers keep these apart, so that one kind never waits behind another. A `lookup` uses an index. The cost of a `scan`
 * grows with its table. A `poll` fetches new revocations, which every token check depends on.
 */
export type ReadKind = "lookup" | "scan" | "poll";

/** A plain object, so that a copy with other `write` and `batch` can add a check to each write, as acting.ts does. */
export interface Driver {
  readonly dialect: "sqlite" | "postgres";
  read(statement: Statement, kind: ReadKind): Promise<unknown[]>;
  /** The first row of a lookup, where the driver has a quicker way to it than `read`. */
  first?(statement: Statement): Promise<unknown>;
  write(statement: Statement): Promise<unknown[]>;
  /** All or nothing, giving each statement's rows. No two exclusive batches overlap, on any instance. */
  batch(statements: readonly Statement[], exclusive: boolean): Promise<unknown[][]>;
  close(): Promise<void>;
}

/** Any statement. It may write, so only `write` and the batches accept it. */
export type Query<Row = unknown> = Compilable<Row>;

/** A statement that only reads. Kysely marks its selects with this field, and not its inserts, updates or deletes. */
export type Select<Row = unknown> = Query<Row> & { readonly isSelectQueryBuilder: true };

/** Compiles a frequent select once. The result takes new values for all of its parameters, in order. */
export function precompiled<Row>(query: Select<Row>): (...parameters: unknown[]) => Select<Row> {
  const compiled = query.compile();
  return (...parameters) => ({ isSelectQueryBuilder: true, compile: () => ({ ...compiled, parameters }) });
}

export class Database {
  /** Builds queries, and runs none. */
  readonly build: Kysely<Tables>;
  readonly driver: Driver;

  constructor(driver: Driver) {
    this.driver = driver;
    const Compiler = driver.dialect === "postgres" ? PostgresQueryCompiler : SqliteQueryCompiler;
    this.build = new Kysely({
      dialect: {
        createQueryCompiler: () => new Compiler(),
        createAdapter: () => new SqliteAdapter(),
        createDriver: () => new DummyDriver(),
        createIntrospector: (db) => new SqliteIntrospector(db),
      },
    });
  }

  all<Row>(query: Select<Row>): Promise<Row[]> {
    return this.#read(query.compile(), "lookup");
  }

  /** `all`, for a read that may visit many more rows than it gives. */
  scan<Row>(query: Select<Row>): Promise<Row[]> {
    return this.#read(query.compile(), "scan");
  }

  /** Runs the read that every token check depends on. */
  poll<Row>(query: Select<Row>): Promise<Row[]> {
    return this.#read(query.compile(), "poll");
  }

  first<Row>(query: Select<Row>): Promise<Row | undefined> {
    const statement = query.compile();
    const row = this.driver.first?.(statement) ?? this.driver.read(statement, "lookup").then(([one]) => one);
    return row.catch(unavailable) as Promise<Row | undefined>;
  }

  async findsAny(query: Select): Promise<boolean> {
    return (await this.first(query)) !== undefined;
  }

  /** Gives the rows of the statement's `returning` clause. */
  write<Row>(query: Query<Row>): Promise<Row[]> {
    return this.driver.write(query.compile()).catch(unavailable) as Promise<Row[]>;
  }

  /** Whether a statement with a `returning` clause touched any row. */
  async changesAny(query: Query): Promise<boolean> {
    return (await this.write(query)).length > 0;
  }

  /** All or nothing. */
  async atomically(queries: readonly Query[]): Promise<void> {
    await this.#batch(queries, false);
  }

  /**
   * All or nothing, and one batch at a time; gives the rows of the last query. Whatever writes a revocation
   * goes through here: PostgreSQL would otherwise commit them out of order, and a reader could miss one.
   */
  async exclusiveBatch<Row>(queries: readonly [...Query[], Query<Row>]): Promise<Row[]> {
    return (await this.#batch(queries, true)).at(-1) as Row[];
  }

  /** `exclusiveBatch`, telling whether the last query gave a row. That is how a guarded change says that it took effect. */
  async batchChangesAny(queries: readonly [...Query[], Query]): Promise<boolean> {
    return (await this.exclusiveBatch(queries)).length > 0;
  }

  #read<Row>(statement: Statement, kind: ReadKind): Promise<Row[]> {
    return this.driver.read(statement, kind).catch(unavailable) as Promise<Row[]>;
  }

  #batch(queries: readonly Query[], exclusive: boolean): Promise<unknown[][]> {
    const statements = queries.map((query) => query.compile());
    return this.driver.batch(statements, exclusive).catch(unavailable);
  }

  raw<Row>(builder: RawBuilder<Row>): Query<Row> {
    return { compile: (): CompiledQuery<Row> => builder.compile(this.build) };
  }

  /** Hand-written SQL, which the caller vouches only reads. */
  rawSelect<Row>(builder: RawBuilder<Row>): Select<Row> {
    return { ...this.raw(builder), isSelectQueryBuilder: true };
  }

  /** `column` is one of `values`. The list is a single parameter, since D1 binds 100 at most. */
  among(column: string, values: readonly string[]): RawBuilder<boolean> {
    if (values.length === 1) return sql`${sql.ref(column)} = ${values[0]}`;
    return this.driver.dialect === "postgres"
      ? sql`${sql.ref(column)} = any(${values})`
      : sql`${sql.ref(column)} in (select value from json_each(${JSON.stringify(values)}))`;
  }

  /** Inserts rows in order through a single parameter. All have the fields of the first. */
  insertMany(table: keyof Tables, rows: readonly object[]): Query[] {
    if (!rows[0]) return [];
    const names = Object.keys(rows[0]);
    const columns = sql.join(names.map((name) => sql.id(name)));
    const json = JSON.stringify(rows);
    const source =
      this.driver.dialect === "postgres"
        ? sql`${columns} from json_populate_recordset(null::${sql.table(table)}, ${json})`
        : sql`${sql.join(names.map((name) => sql`value ->> ${sql.lit(name)}`))} from json_each(${json})`;
    return [this.raw(sql`insert into ${sql.table(table)} (${columns}) select ${source}`)];
  }
}

/** The queries about one table. */
export abstract class Table {
  protected readonly db: Database;

  constructor(db: Database) {
    this.db = db;
  }
}
