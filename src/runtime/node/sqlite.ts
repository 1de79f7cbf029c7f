import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import Libsql from "libsql";
import { LRUCache } from "lru-cache";
import type { Driver, Statement } from "../../store/database.js";

const LONGEST_WAIT_MS = 2000;

/** SQLite's own busy timeout would stop the event loop, and with it every token check. */
async function whenUnlocked<T>(work: () => T): Promise<T> {
  const deadline = performance.now() + LONGEST_WAIT_MS;
  for (let pauseMs = 1; ; pauseMs = Math.min(pauseMs * 2, 25)) {
    try {
      return work();
    } catch (error) {
      const busy = String((error as { code?: unknown }).code).startsWith("SQLITE_BUSY");
      if (!busy || performance.now() > deadline) throw error;
    }
    await sleep(pauseMs);
  }
}

/** SQLite would make it readable by all. Its journal files take the same mode. */
function createPrivately(file: string): void {
  mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
  writeFileSync(file, "", { flag: "a", mode: 0o600 });
}

export async function sqliteDriver(file: string, mayCreate: boolean): Promise<Driver> {
  const path = file === ":memory:" ? file : resolve(file);
  if (path !== ":memory:" && !existsSync(path)) {
    if (!mayCreate) throw new Error(`there is no database at ${path}`);
    createPrivately(path);
  }
  const db = new Libsql(path);
  const prepared = new LRUCache<string, Libsql.Statement>({ max: 200 });
  // FULL: an acknowledged revocation must survive a power cut too.
  await whenUnlocked(() => db.exec("pragma journal_mode = wal; pragma synchronous = full"));

  function prepare(sql: string): Libsql.Statement {
    if (!db.open) throw new Error("the database is closed");
    const statement = prepared.get(sql) ?? db.prepare(sql);
    prepared.set(sql, statement);
    return statement;
  }

  function execute({ sql, parameters }: Statement): unknown[] {
    return prepare(sql).all([...parameters]);
  }

  function first({ sql, parameters }: Statement): unknown {
    const row = prepare(sql).get([...parameters]) as { _metadata?: unknown } | undefined;
    // libsql adds this field last, which makes it cheap to remove.
    delete row?._metadata;
    return row;
  }

  /** Synchronous from begin to commit, so nothing else in this process can slip in. */
  function transact(statements: readonly Statement[]): unknown[][] {
    db.exec("begin immediate");
    try {
      const rows = statements.map(execute);
      db.exec("commit");
      return rows;
    } catch (error) {
      if (db.inTransaction) db.exec("rollback");
      throw error;
    }
  }

  /** A write gets a transaction of its own, so that a commit that fails is reported as such. */
  function run(statement: Statement): unknown[] {
    return /^(insert|update|delete)/.test(statement.sql)
      ? (transact([statement])[0] ?? [])
      : execute(statement);
  }

  return {
    dialect: "sqlite",
    run: (statement) => whenUnlocked(() => run(statement)),
    first: (statement) => whenUnlocked(() => first(statement)),
    batch: (statements) => whenUnlocked(() => transact(statements)),
    close: async () => void db.close(),
  };
}
