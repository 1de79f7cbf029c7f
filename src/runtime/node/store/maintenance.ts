// Work on the store itself, with no server in between.

import { appendFileSync, closeSync, fsyncSync, openSync, rmSync } from "node:fs";
import { resolve } from "node:path";
import { type QualifiedName, subjectOf } from "../../../access/names.js";
import { type AuditEvent, auditLine } from "../../../contract/audit.js";
import { auditChanges, tokensOf } from "../../../issuer/audit.js";
import { resetPassword } from "../../../issuer/directory/password-reset.js";
import type { Settings } from "../../../settings/definitions.js";
import { copyStatements, isEmpty } from "../../../store/copy.js";
import { openStore, type Store } from "../../../store/store.js";
import { invalid, messageOf } from "../../../support/errors.js";
import { nodeArgon2id } from "../crypto/argon2.js";
import { notice } from "../observing/log.js";
import { connect, DEFAULT_STORE, isPostgres, sqliteFile } from "./connect.js";

async function withStore<T>(location: string, work: (store: Store) => Promise<T>): Promise<T> {
  if (location === "none") throw invalid("store: is none, so there is nothing to work on");
  const store = await connect(location, false);
  try {
    return await work(store);
  } finally {
    await store.close();
  }
}

function audit({ auditLog }: Settings, event: AuditEvent): void {
  const line = `${auditLine(event, Date.now())}\n`;
  // Standard output is the command's own here.
  if (auditLog === "stdout") process.stderr.write(line);
  else if (auditLog !== "off") appendFileSync(auditLog, line, { mode: 0o600 });
}

export function resetUserPassword(
  settings: Settings,
  user: QualifiedName,
  ask: () => Promise<string>,
): Promise<void> {
  return withStore(settings.store ?? DEFAULT_STORE, async (store) => {
    await resetPassword(store, nodeArgon2id, user, await ask());
    const [target, observer] = [subjectOf(user), { audit: (event: AuditEvent) => audit(settings, event) }];
    await auditChanges({ store, observer }, [
      { event: "changed", what: "password_reset", target, ended: tokensOf(target) },
    ]);
  });
}

/** A consistent snapshot, taken without blocking writers. It never overwrites a file. */
export async function backUp({ store: location = DEFAULT_STORE }: Settings, file: string): Promise<void> {
  if (isPostgres(location)) throw invalid("store: is PostgreSQL; back it up with pg_dump");
  await withStore(location, async ({ db }) => {
    const fd = openSync(file, "wx", 0o600);
    try {
      await db.driver.read({ sql: "vacuum into ?", parameters: [resolve(file)] }, "scan");
      fsyncSync(fd);
    } catch (error) {
      rmSync(file);
      throw error;
    } finally {
      closeSync(fd);
    }
  });
}

/** Gives the file that keeps the store that was replaced, if there was one. */
export async function restore(settings: Settings, backup: string): Promise<string | undefined> {
  const location = settings.store ?? DEFAULT_STORE;
  if (isPostgres(location)) throw invalid("store: is PostgreSQL; restore it with pg_restore");
  const file = sqliteFile(location);
  if (!file || file === ":memory:")
    throw invalid("store: names no SQLite file, so there is nothing to restore");
  const replaced = await (await import("./restore.js")).restoreSqlite(backup, file, new Date());
  try {
    audit(settings, { event: "changed", what: "store_restored", detail: resolve(backup), ended: false });
  } catch (error) {
    // The store has been replaced by now, and the operator must still be told what to do next.
    notice(`warning: auditLog: ${messageOf(error)}`);
  }
  return replaced;
}

/** One snapshot of the source, written in one transaction. Gives the rows copied, by table. */
export async function copyStore(from: string, to: string): Promise<Record<string, number>> {
  if (isPostgres(from) || !isPostgres(to)) throw invalid("FROM must be sqlite:<file>, and TO postgres://...");
  return withStore(sqliteFile(from) ? from : `sqlite:${from}`, async (source) => {
    const driver = (await import("./postgres.js")).postgresDriver(to);
    const target = await openStore(driver, true);
    try {
      if (!(await isEmpty(target.db)))
        throw invalid("TO already holds Taper data; copy into an empty database");
      const counts: Record<string, number> = {};
      // This makes the lookups that follow one snapshot.
      await source.db.driver.read({ sql: "begin", parameters: [] }, "lookup");
      await driver.batch(copyStatements(source.db, target.db, counts), true);
      return counts;
    } finally {
      await target.close();
    }
  });
}
