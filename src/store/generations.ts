// Revoking a whole group of tokens with one row, which the next revocation of that group replaces.
//
// A store of format 3 keeps a counter, the generation. A login reads it in the same statement as the credential, and
// its tokens inherit that number. Revoking a group raises the counter, and ends the group's tokens that have a lower
// one. A store of an earlier format has no counter, so there a credential's id is revoked instead, and kept for ever.

import { type Expression, type RawBuilder, sql } from "kysely";
import { NEVER } from "../access/time.js";
import { systemClock } from "../support/clock.js";
import type { Database, Query } from "./database.js";

/** Null before format 3. */
const COUNTER = sql`(select cast(value as bigint) from facts where facts.name = 'generation')`;

export const CURRENT_GENERATION: RawBuilder<number> = sql`coalesce(${COUNTER}, 0)`;

/** The subject of a row of `users`. */
export const USER_SUBJECT: RawBuilder<string> = sql`organization || '/' || name`;

/**
 * Raises the counter, and to the present time in milliseconds at least. A restore sets the counter back, below the
 * generation of tokens that were issued after the backup. With the jump, the next revocation still ends those.
 */
function nextGeneration(db: Database): Query {
  const larger = sql.raw(db.driver.dialect === "postgres" ? "greatest" : "max");
  const next = sql`${larger}(cast(value as bigint) + 1, cast(${systemClock.now()} as bigint))`;
  return db.raw(sql`update facts set value = cast(${next} as text) where name = 'generation'`);
}

/**
 * Ends the tokens that some groups have now. Each row of `selection` has a `groupId`, and the `credentialId` to revoke
 * in its place before format 3. The statements belong in `Database.exclusiveBatch`.
 */
export function revokingGroups(db: Database, selection: Expression<unknown>): Query[] {
  const chosen = sql`${selection} as chosen`;
  const id = sql`case when ${COUNTER} is null then "credentialId" else "groupId" end`;
  return [
    nextGeneration(db),
    // Removed and added, not updated: instances read only the rows that are new.
    db.raw(sql`delete from revocations where id in (select "groupId" from ${chosen})`),
    // For ever: maxLifetime may once have been longer, so nothing says when the last token expires.
    // SQLite needs the `where` to parse what follows: https://sqlite.org/lang_upsert.html#parsing_ambiguity
    db.raw(sql`insert into revocations (id, "expiresAt", generation)
      select ${id}, ${sql.lit(NEVER)}, ${COUNTER} from ${chosen} where true on conflict do nothing`),
  ];
}

/** `revokingGroups` for one group, if `applies`. Only for a store of format 3. */
export function revokingGroup(
  db: Database,
  groupId: string,
  applies: Expression<unknown> = sql`true`,
): Query[] {
  return revokingGroups(
    db,
    sql`(select cast(${groupId} as text) as "groupId", '' as "credentialId" where ${applies})`,
  );
}
