// The server, not the client, ends a statement that takes too long, so a call that failed cannot commit later.
// Nothing is asked of a session that a pooler may share, so this works through PgBouncer in transaction mode.

import pg from "pg";
import type { Driver, ReadKind, Statement } from "../../../store/database.js";
import { messageOf } from "../../../support/errors.js";
import { requireChannelBinding } from "./channel-binding.js";
import { type PostgresTarget, readPostgresUrl, type Tls } from "./postgres-url.js";

/** "taper" in ASCII. */
const EXCLUSIVE_LOCK = 0x7461706572;

const TIMEOUT_MS = 8000;

/** A batch that revokes may have a million rows to remove, and must not fail for that. */
const EXCLUSIVE_TIMEOUT_FACTOR = 15;

/** A client gives up this long after the server should have, taking the server for lost. */
const GRACE_MS = 2000;

interface PostgresDriver extends Driver {
  batch(statements: Iterable<Statement> | AsyncIterable<Statement>, exclusive: boolean): Promise<unknown[][]>;
}

function ignore(): void {}

/** Whether the server was reached, and the other choice about TLS may suit it. */
function mayBeAboutTls(error: unknown): boolean {
  const { code } = error as { code?: string };
  return code === "28000" || /SSL|TLS/.test(`${code} ${messageOf(error)}`);
}

/** Up to `max` connections, on which a statement may run for `statementMs` and wait `lockMs` for a lock. */
class Connections {
  readonly #pool: pg.Pool;
  readonly #ways: readonly Tls[];
  readonly #statementMs: number;
  readonly #begin: string;
  readonly #hasOwnTimeout = new WeakMap<pg.PoolClient, boolean>();
  #way = 0;

  constructor(
    { config, ways, channelBinding }: PostgresTarget,
    max: number,
    statementMs: number,
    lockMs = statementMs,
  ) {
    this.#ways = ways;
    this.#statementMs = statementMs;
    this.#begin = [
      "begin isolation level read committed",
      `set local statement_timeout = ${statementMs}`,
      `set local lock_timeout = ${lockMs}`,
      // This frees the locks if this instance vanishes while it holds them.
      "set local idle_in_transaction_session_timeout = '30s'",
    ].join("; ");
    const types = new pg.TypeOverrides();
    types.setTypeParser(pg.types.builtins.INT8, Number);
    const currentTls = (): Tls | undefined => ways[this.#way];
    this.#pool = new pg.Pool({
      ...config,
      Client: class extends pg.Client {
        constructor(options?: pg.ClientConfig) {
          const tls = currentTls();
          const enableChannelBinding = Boolean(tls) && channelBinding !== "disable";
          // A copy, since pg hides the key in the object that it is given.
          super({ ...options, ssl: tls && { ...tls }, enableChannelBinding });
          if (channelBinding === "require") requireChannelBinding(this);
        }
      },
      application_name: "taper",
      max,
      types,
      keepAlive: true,
      allowExitOnIdle: true,
      connectionTimeoutMillis: 5000,
      query_timeout: statementMs + GRACE_MS,
    });
    // A lost connection fails its query, which is reported. Unheard, the event would end the process.
    this.#pool.on("error", ignore).on("connect", (client) => client.on("error", ignore));
  }

  /** The commit is sent only once `work` has had its answers. */
  transaction<T>(work: (client: pg.PoolClient) => Promise<T>): Promise<T> {
    return this.#borrow((client) => this.#within(client, work));
  }

  /** One round trip, except behind a pooler, where only a transaction can carry the timeout. */
  read(statement: Statement): Promise<unknown[]> {
    return this.#borrow(async (client) =>
      (this.#hasOwnTimeout.get(client) ?? (await this.#setOwnTimeout(client)))
        ? rowsOf(client, statement)
        : this.#within(client, () => rowsOf(client, statement)),
    );
  }

  close(): Promise<void> {
    return this.#pool.end();
  }

  async #within<T>(client: pg.PoolClient, work: (client: pg.PoolClient) => Promise<T>): Promise<T> {
    await client.query(this.#begin);
    const result = await work(client);
    await client.query("commit");
    return result;
  }

  /** A pooler greets a client with a process id that it made up, so a true one shows that the session is ours alone. */
  async #setOwnTimeout(client: pg.PoolClient): Promise<boolean> {
    const { rowCount } = await client.query(
      "select set_config('statement_timeout', $1, false) where pg_backend_pid() = $2::bigint",
      [String(this.#statementMs), (client as { processID?: number }).processID],
    );
    this.#hasOwnTimeout.set(client, rowCount === 1);
    return rowCount === 1;
  }

  async #borrow<T>(work: (client: pg.PoolClient) => Promise<T>): Promise<T> {
    const client = await this.#connect();
    try {
      const result = await work(client);
      client.release();
      return result;
    } catch (error) {
      // A connection on which the server refused a statement is sound. Any other is dropped, which rolls back too.
      const sound =
        error instanceof pg.DatabaseError && (await client.query("rollback").catch(ignore)) !== undefined;
      client.release(!sound);
      throw error;
    }
  }

  /** Tries each way to connect (with TLS, or without) once, starting with the one that last worked. */
  async #connect(): Promise<pg.PoolClient> {
    const errors: unknown[] = [];
    while (errors.length < this.#ways.length) {
      const way = this.#way;
      try {
        return await this.#pool.connect();
      } catch (error) {
        if (!mayBeAboutTls(error)) throw error;
        errors.push(error);
        if (this.#way === way) this.#way = (way + 1) % this.#ways.length;
      }
    }
    // What the server said tells more than that it has no TLS.
    throw errors.find((error) => error instanceof pg.DatabaseError) ?? errors[0];
  }
}

async function rowsOf(client: pg.PoolClient, { sql, parameters }: Statement): Promise<unknown[]> {
  return (await client.query(sql, [...parameters])).rows;
}

export function postgresDriver(url: string, timeoutMs = TIMEOUT_MS): PostgresDriver {
  const target = readPostgresUrl(url);
  // Ten in all, and apart, so that nothing that waits for a lock or scans a table starves the poll for revocations.
  const readers: Record<ReadKind, Connections> = {
    lookup: new Connections(target, 6, timeoutMs),
    poll: new Connections(target, 1, timeoutMs),
    scan: new Connections(target, 1, timeoutMs),
  };
  const general = readers.lookup;
  const exclusives = new Connections(target, 2, timeoutMs * EXCLUSIVE_TIMEOUT_FACTOR, timeoutMs);
  return {
    dialect: "postgres",
    read: (statement, kind) => readers[kind].read(statement),
    write: (statement) => general.transaction((client) => rowsOf(client, statement)),
    batch: (statements, exclusive) =>
      (exclusive ? exclusives : general).transaction(async (client) => {
        if (exclusive) await client.query(`select pg_advisory_xact_lock(${EXCLUSIVE_LOCK})`);
        const results: unknown[][] = [];
        for await (const statement of statements) results.push(await rowsOf(client, statement));
        return results;
      }),
    close: async () =>
      void (await Promise.all([...Object.values(readers), exclusives].map((pool) => pool.close()))),
  };
}
