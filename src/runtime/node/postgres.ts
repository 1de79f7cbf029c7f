import pg from "pg";
import type { Driver, Statement } from "../../store/database.js";

/** "taper" in ASCII. */
const TURN_LOCK = 0x7461706572;

/** The timeout frees the lock if this instance vanishes while it holds it. */
const BEGIN = "begin isolation level read committed; set local idle_in_transaction_session_timeout = '30s'";

export interface PostgresDriver extends Driver {
  batch(statements: Iterable<Statement> | AsyncIterable<Statement>, exclusive: boolean): Promise<unknown[][]>;
}

function ignore(): void {}

function createPool(url: string, max: number): pg.Pool {
  const types = new pg.TypeOverrides();
  types.setTypeParser(pg.types.builtins.INT8, Number);
  const pool = new pg.Pool({
    connectionString: url,
    application_name: "taper",
    max,
    types,
    keepAlive: true,
    allowExitOnIdle: true,
    connectionTimeoutMillis: 5000,
    query_timeout: 10_000,
  });
  // A lost connection fails its query, which is reported. Unheard, the event would end the process.
  return pool.on("error", ignore).on("connect", (client) => client.on("error", ignore));
}

export function postgresDriver(url: string): PostgresDriver {
  const general = createPool(url, 8);
  // Apart, so that batches waiting their turn never starve the poll for revocations.
  const inTurn = createPool(url, 2);
  return {
    dialect: "postgres",
    run: async ({ sql, parameters }) => (await general.query(sql, [...parameters])).rows,
    async batch(statements, exclusive) {
      const client = await (exclusive ? inTurn : general).connect();
      try {
        await client.query(exclusive ? `${BEGIN}; select pg_advisory_xact_lock(${TURN_LOCK})` : BEGIN);
        const results: unknown[][] = [];
        for await (const { sql, parameters } of statements)
          results.push((await client.query(sql, [...parameters])).rows);
        await client.query("commit");
        client.release();
        return results;
      } catch (error) {
        // Dropping the connection rolls back, even when it is in no state to be told to.
        client.release(true);
        throw error;
      }
    },
    close: async () => void (await Promise.all([general.end(), inTurn.end()])),
  };
}
