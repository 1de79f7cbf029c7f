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

/** For an update of many rows, each of which needs a new id of its own. */
export function randomIdPerRow(db: Database): RawBuilder<string> {
  return db.driver.dialect === "postgres" ? sql`md5(${newId()} || folded)` : sql`lower(hex(randomblob(16)))`;
}

function belongingTo(organization: string | undefined): RawBuilder<boolean> {
  return organization === undefined ? sql`true` : sql`organization = ${organization}`;
}

/** The way before format 3: each id that heads a lineage is revoked for ever, and replaced by a new one. */
function replacingEveryId(db: Database, organization: string | undefined): Query[] {
  const chosen = belongingTo(organization);
  const replacements = LINEAGE_HEADS.flatMap(({ table, column }): Query[] => [
    revokeSelected(
      db,
      sql`select ${sql.id(column)}, ${sql.lit(NEVER)} from ${sql.table(table)} where ${chosen}`,
    ),
    db.raw(sql`update ${sql.table(table)} set ${sql.id(column)} = ${randomIdPerRow(db)} where ${chosen}`),
  ]);
  // Most service tokens end with one of those ids. One that another organisation generated for a name here that is no
  // user has none of them, so its row is removed.
  const removingUnboundTokens = sql`delete from "serviceTokens" where "consumerOrganization" = ${organization} and organization <> ${organization}`;
  return organization === undefined ? replacements : [...replacements, db.raw(removingUnboundTokens)];
}

/** Without `organization`, it ends those of every one. False when there is no user, key or workload to end tokens of. */
export async function endAllTokens(db: Database, organization: string | undefined): Promise<boolean> {
  const heads = LINEAGE_HEADS.map(
    ({ table }) => sql`exists (select 1 from ${sql.table(table)} where ${belongingTo(organization)})`,
  );
  const exists = sql`(${sql.join(heads, sql` or `)})`;
  const pairs = pairsMatching({ organization });
  // The format may rise between this read and the write. That does no harm, since replacing ids ends tokens in every
  // format.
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
