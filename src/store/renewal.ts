// Ends every token of an organisation, or every token there is.

import { type RawBuilder, sql } from "kysely";
import { groupIdOf } from "../access/grant.js";
import { NEVER } from "../access/time.js";
import { newId } from "../support/bytes.js";
import type { Database, Query } from "./database.js";
import { removingBatch, revokeAndDrain } from "./drain.js";
import { formatOf } from "./formats.js";
import { revokingGroup } from "./generations.js";
import { pairsMatching } from "./pairs.js";
import { revokeSelected } from "./revocations.js";

const LINEAGE_HEADS = [
  { table: "users", column: "credentialId" },
  { table: "apiKeys", column: "id" },
  { table: "workloads", column: "credentialId" },
] as const;

/** A different random id in each row. */
export function freshId(db: Database): RawBuilder<string> {
  return db.driver.dialect === "postgres" ? sql`md5(${newId()} || folded)` : sql`lower(hex(randomblob(16)))`;
}

function belongingTo(organization: string | undefined): RawBuilder<boolean> {
  return organization === undefined ? sql`true` : sql`organization = ${organization}`;
}

/** The way before format 3: each id that heads a lineage is revoked for ever, and replaced by a new one. */
function replacingEveryId(db: Database, organization: string | undefined): Query[] {
  const chosen = belongingTo(organization);
  const renewals = LINEAGE_HEADS.flatMap(({ table, column }): Query[] => [
    revokeSelected(
      db,
      sql`select ${sql.id(column)}, ${sql.lit(NEVER)} from ${sql.table(table)} where ${chosen}`,
    ),
    db.raw(sql`update ${sql.table(table)} set ${sql.id(column)} = ${freshId(db)} where ${chosen}`),
  ]);
  // Other service tokens have one of those ids in their lineage. These may be for a name that is no user.
  const heldUnbound = sql`delete from "serviceTokens" where "consumerOrganization" = ${organization} and organization <> ${organization}`;
  return organization === undefined ? renewals : [...renewals, db.raw(heldUnbound)];
}

/** Of one organisation, or of all. False when it has no user, key or workload. */
export async function endAllTokens(db: Database, organization: string | undefined): Promise<boolean> {
  const heads = LINEAGE_HEADS.map(
    ({ table }) => sql`exists (select 1 from ${sql.table(table)} where ${belongingTo(organization)})`,
  );
  const exists = sql`(${sql.join(heads, sql` or `)})`;
  const pairs = pairsMatching({ organization });
  // The old way is right in every format, so it does no harm if the format rises meanwhile.
  const byGeneration = (await formatOf(db)) >= 3;
  return revokeAndDrain(db, [pairs], () =>
    db.batchChangesAny([
      ...(byGeneration
        ? revokingGroup(db, groupIdOf(organization), exists)
        : replacingEveryId(db, organization)),
      removingBatch(db, pairs),
      db.raw(sql`select 1 as found where ${exists}`),
    ]),
  );
}
