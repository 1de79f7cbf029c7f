// A person's cutoff is the time up to which their identity tokens give them no new role. It must outlast their user, and
// is needed only until those tokens are too old anyway. So it is a row of `revocations`, under an id that no token has.

import { type RawBuilder, type SqlBool, sql } from "kysely";
import { fingerprint } from "../support/bytes.js";
import type { Database } from "./database.js";
import { encodePerson, type Person } from "./user-record.js";

/** Seconds from the cutoff to the row's expiry. No identity token is accepted for this long. */
const KEPT_FOR = 3600;

function idOf(organization: string, person: Person): string {
  return `person:${fingerprint(`${organization} ${encodePerson(person)}`)}`;
}

/** Never moves a cutoff back. */
export async function raiseCutoff(
  db: Database,
  organization: string,
  person: Person,
  cutoff: number,
): Promise<void> {
  const row = { id: idOf(organization, person), expiresAt: cutoff + KEPT_FOR };
  await db.exclusiveBatch([
    db.build.deleteFrom("revocations").where("id", "=", row.id).where("expiresAt", "<", row.expiresAt),
    db.build
      .insertInto("revocations")
      .values(row)
      .onConflict((conflict) => conflict.doNothing()),
  ]);
}

/** Selects the person's cutoff, if it applies to an identity token from `issuedAt`. */
function cutoffOver(
  organization: string,
  person: Person,
  issuedAt: number,
): RawBuilder<{ expiresAt: number }> {
  return sql`select "expiresAt" from revocations where id = ${idOf(organization, person)} and "expiresAt" >= ${issuedAt + KEPT_FOR}`;
}

/** The cutoff that an identity token from `issuedAt` falls under, if any. */
export async function findCutoff(
  db: Database,
  organization: string,
  person: Person,
  issuedAt: number,
): Promise<number | undefined> {
  const row = await db.first(db.rawSelect(cutoffOver(organization, person, issuedAt)));
  return row && row.expiresAt - KEPT_FOR;
}

/** The same question, for a write that must ask it in its own transaction. */
export function isPastCutoff(organization: string, person: Person, issuedAt: number): RawBuilder<SqlBool> {
  return sql`not exists (${cutoffOver(organization, person, issuedAt)})`;
}
