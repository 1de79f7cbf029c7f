// Indexed reads run on the event loop, where they are quickest. Writes, which wait for the disk, have a thread,
// and scans have another, so that neither holds up a token check or the other.

import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { Driver, Statement } from "../../../store/database.js";
import { yieldToEventLoop } from "../../../support/scheduler.js";
import { codeOf, type Job, SqliteConnection } from "./sqlite-connection.js";
import { SqliteThread } from "./sqlite-thread.js";

const LONGEST_WAIT_MS = 2000;
const LONGEST_SCAN_QUEUE_MS = 10_000;

type Executor = Pick<SqliteThread, "perform" | "stop">;

/** SQLite's own busy timeout would stop the thread, and each waiting job would add its wait to the next one's. */
async function whenUnlocked<T>(longestWaitMs: number, work: () => T | Promise<T>): Promise<T> {
  let deadline: number | undefined;
  for (let pauseMs = 1; ; pauseMs = Math.min(pauseMs * 2, 25)) {
    try {
      return await work();
    } catch (error) {
      const code = codeOf(error);
      deadline ??= performance.now() + longestWaitMs;
      if (!code.startsWith("SQLITE_BUSY") || performance.now() > deadline)
        throw Object.assign(error as Error, { code });
    }
    await sleep(pauseMs);
  }
}

/** A database in memory has only one connection, so its jobs run on the event loop, each in a tick of its own. */
function sameThread(connection: SqliteConnection): Executor {
  return { perform: (job) => yieldToEventLoop().then(() => connection.perform(job)), stop: async () => {} };
}

/** A compiled query also holds its syntax tree, which is not worth copying to a thread. */
function bare({ sql, parameters }: Statement): Statement {
  return { sql, parameters };
}

/** SQLite would make it readable by all. Its journal files take the same mode. */
function createPrivately(file: string): void {
  mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
  writeFileSync(file, "", { flag: "a", mode: 0o600 });
}

export async function sqliteDriver(
  file: string,
  mayCreate: boolean,
  longestWaitMs = LONGEST_WAIT_MS,
): Promise<Driver> {
  const path = file === ":memory:" ? file : resolve(file);
  if (path !== ":memory:" && !existsSync(path)) {
    if (!mayCreate) throw new Error(`there is no database at ${path}`);
    createPrivately(path);
  }
  const local = await whenUnlocked(longestWaitMs, () => new SqliteConnection(path));
  const [writer, scanner] =
    path === ":memory:"
      ? [sameThread(local), sameThread(local)]
      : [new SqliteThread(path), new SqliteThread(path, LONGEST_SCAN_QUEUE_MS)];
  let closed = false;

  function send(executor: Executor, job: Job): Promise<unknown[][]> {
    return whenUnlocked(longestWaitMs, () => {
      if (closed) throw new Error("the database is closed");
      return executor.perform(job);
    });
  }

  return {
    dialect: "sqlite",
    async read(statement, kind) {
      if (kind !== "scan") return whenUnlocked(longestWaitMs, () => local.all(statement));
      return (await send(scanner, { alone: bare(statement) }))[0] ?? [];
    },
    // In a transaction of its own, so that a commit that fails is reported as such.
    write: async (statement) => (await send(writer, { transaction: [bare(statement)] }))[0] ?? [],
    first: (statement) => whenUnlocked(longestWaitMs, () => local.first(statement)),
    batch: (statements) => send(writer, { transaction: statements.map(bare) }),
    async close() {
      closed = true;
      await Promise.all([writer.stop(), scanner.stop()]);
      local.foldLog();
      local.close();
    },
  };
}
