// A write that is made on someone's authority commits only while that authority stands. See "A write checks its own
// authority" in docs/internals/concurrency.md.

import { type RawBuilder, sql } from "kysely";
import type { Database, Statement } from "./database.js";
import { failingIf } from "./precondition.js";
import { type Store, tablesOn } from "./store.js";
import type { Account } from "./user-record.js";

export interface Authority {
  /** The write is refused if any of these has been revoked, on any instance. */
  readonly ids: readonly string[];
  /** A group among `ids` counts as revoked only if that happened after this generation. */
  readonly generation: number;
  /** The write is also refused if this user has changed, or has another password. */
  readonly account?: Account | undefined;
  /** Throws if the authority has ended in a way that the store cannot see. */
  confirm(): Promise<void>;
  /** What is thrown when the store shows that the authority has ended. */
  refusal(): Error;
}

function hasEnded(db: Database, { ids, generation, account }: Authority): RawBuilder<boolean> {
  const revoked = sql<boolean>`exists (select 1 from revocations
    where ${db.among("id", ids)} and (generation is null or generation > ${generation}))`;
  if (!account) return revoked;
  const { organization, name, resourceVersion, passwordHash } = account;
  const unchanged = db.build
    .selectFrom("users")
    .select("name")
    .where((eb) => eb.and({ organization, name, resourceVersion, passwordHash }));
  return sql`${revoked} or not exists ${unchanged}`;
}

/**
 * `store`, with a check at the head of each write, in the same transaction. The checks end once the last
 * statement of a batch has given a row: the request has then taken effect, and its next steps may well revoke its own
 * caller. A batch that gives none has lost a race, so the next attempt is checked again.
 */
export function actingStore({ db }: Store, authority: Authority): Store {
  const { driver } = db;
  let tookEffect = false;

  async function checked(statements: readonly Statement[], exclusive: boolean): Promise<unknown[][]> {
    await authority.confirm();
    const ended = hasEnded(db, authority);
    try {
      return (await driver.batch([failingIf(db, ended).compile(), ...statements], exclusive)).slice(1);
    } catch (error) {
      const isCause = await db
        .findsAny(db.rawSelect(sql`select 1 as ended where ${ended}`))
        .catch(() => false);
      throw isCause ? authority.refusal() : error;
    }
  }

  return tablesOn({
    ...driver,
    async write(statement) {
      if (tookEffect) return driver.write(statement);
      return (await checked([statement], true))[0] ?? [];
    },
    async batch(statements, exclusive) {
      const rows = await (tookEffect ? driver.batch(statements, exclusive) : checked(statements, exclusive));
      tookEffect ||= (rows.at(-1)?.length ?? 0) > 0;
      return rows;
    },
  });
}
