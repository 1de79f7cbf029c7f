import { sql } from "kysely";
import type { Restrictions } from "../access/bindings/enforce.js";
import { groupIdsOf } from "../access/grant.js";
import { keySubjectOf, type QualifiedName } from "../access/names.js";
import type { AccessRule } from "../access/rules/rule.js";
import { formatInstant, NEVER } from "../access/time.js";
import { differencesBetween, tokensEndedBy } from "../contract/changes.js";
import type { Definition } from "../contract/records.js";
import { newId } from "../support/bytes.js";
import type { Query } from "./database.js";
import { BATCH, exceedBatch, letOtherWritersIn } from "./drain.js";
import { formatOf, markingFormat2 } from "./formats.js";
import { CURRENT_GENERATION, revokingGroup, revokingGroups } from "./generations.js";
import { endingPairs, pairsMatching } from "./pairs.js";
import { foldedOf, named, RecordTable } from "./records.js";
import { decodeRestrictions, encodeRestrictions, formatFor } from "./restrictions.js";
import { revokeSelected } from "./revocations.js";
import type { ApiKeyRow } from "./tables.js";

export interface ApiKey extends QualifiedName, Restrictions {
  readonly id: string;
  readonly comment: string;
  /** Empty means any address. */
  readonly allowedIps: readonly string[];
  /** Empty means any user of the organisation. */
  readonly groups: readonly string[];
  readonly accessRule: AccessRule | undefined;
  readonly createdBy: string;
  readonly createdAt: number;
  readonly expiresAt?: number | undefined;
}

/** A key, as one of its secrets finds it. */
export interface FoundKey extends ApiKey {
  /** When that secret stops working, if it has been replaced. */
  readonly secretEndsAt: number | undefined;
  /** The store's generation when the key was read. */
  readonly generation: number;
  /** An instance may keep this record until one of these is revoked. */
  readonly outdatedBy: readonly string[];
}

// A rotation revokes SECRETS_GROUP_ID, or SECRET_ID in a store before format 3. No token carries either id, so the
// only effect is that instances drop their cached copies of the key.
const SECRET_ID = sql<string>`'secret:' || substr("apiKeys".hash, 1, 32)`;
const SECRETS_GROUP_ID = sql<string>`'secrets:' || "apiKeys".id`;

function toKey({ folded: _, hash: __, restrictions, ...row }: ApiKeyRow): ApiKey {
  return {
    ...row,
    ...decodeRestrictions(restrictions),
    allowedIps: JSON.parse(row.allowedIps),
    groups: JSON.parse(row.groups),
    accessRule: row.accessRule === null ? undefined : JSON.parse(row.accessRule),
  };
}

type Columns = Pick<ApiKeyRow, "comment" | "allowedIps" | "groups" | "accessRule" | "restrictions">;

/** The columns that a change may set. */
function toColumns({
  comment,
  allowedIps,
  groups,
  accessRule,
  manage,
  audience,
  expiresAt,
}: ApiKey): Columns {
  return {
    comment,
    allowedIps: JSON.stringify(allowedIps),
    groups: JSON.stringify(groups),
    accessRule: accessRule ? JSON.stringify(accessRule) : null,
    restrictions: encodeRestrictions({ manage, audience, expiresAt }),
  };
}

function definitionOfKey(key: ApiKey): Definition {
  return { ...key, expiresAtTime: key.expiresAt === undefined ? undefined : formatInstant(key.expiresAt) };
}

/** The most far-reaching difference between two states of a key. */
export function differenceBetween(a: ApiKey, b: ApiKey): "bindings" | "rule" | "comment" | undefined {
  const differences = differencesBetween(definitionOfKey(a), definitionOfKey(b));
  const ended = tokensEndedBy("apiKeys", "update", differences);
  if (ended) return ended === "own" ? "rule" : "bindings";
  return differences.length > 0 ? "comment" : undefined;
}

export class ApiKeyTable extends RecordTable<"apiKeys", ApiKey> {
  protected readonly table = "apiKeys";
  protected readonly sized = ["accessRule", "comment", "allowedIps", "groups", "restrictions"];
  protected readonly toItem = toKey;
  protected readonly toColumns = toColumns;

  /** False when the name is taken, in any case. */
  async create(key: ApiKey, hash: string): Promise<boolean> {
    const { id, organization, name, createdBy, createdAt } = key;
    const row = {
      id,
      organization,
      name,
      createdBy,
      createdAt,
      hash,
      folded: foldedOf(key),
      ...toColumns(key),
    };
    return this.db.batchChangesAny([...formatFor(this.db, row), this.inserting(row)]);
  }

  /**
   * Keeps the secret, and ends the tokens and the cached copies that have what changed.
   * Gives the key as it is now, or undefined if it was no longer as `before`.
   */
  async replace(before: ApiKey, after: ApiKey): Promise<ApiKey | undefined> {
    const db = this.db;
    const { comment, accessRule } = toColumns(before);
    // The bindings need no comparing, since a key gets a new id whenever they change.
    const unchanged = sql<boolean>`id = ${before.id} and comment = ${comment}
      and coalesce("accessRule", '') = ${accessRule ?? ""}`;
    const current = db.build.selectFrom("apiKeys").where(unchanged);
    const applies = sql`exists ${current.select("id")}`;
    const difference = differenceBetween(before, after);
    // Before format 3 only a new id can end the key's tokens. That works in every format, so it does no harm if the
    // format rises between this read and the write.
    const needsNewId = difference === "bindings" || (difference === "rule" && (await formatOf(db)) < 3);
    const id = needsNewId ? newId() : before.id;
    const columns = toColumns(after);
    const endingOldId = [
      revokeSelected(db, current.select(["id", sql.lit(NEVER).as("expiresAt")])),
      // That revocation stays for ever, as a deleted key's does, so it counts as a deletion.
      db.raw(sql`update usage set deleted = deleted + 1
        where organization = ${before.organization} and kind = 'apiKeys' and ${applies}`),
    ];
    const endingOwnTokens = difference === "rule" ? revokingGroup(db, keySubjectOf(before), applies) : [];
    const changed = await db.batchChangesAny([
      ...formatFor(db, columns),
      ...(needsNewId ? endingOldId : endingOwnTokens),
      db.build
        .updateTable("apiKeys")
        .set({ ...columns, id })
        .where(unchanged)
        .returning("id"),
    ]);
    if (!changed) return undefined;
    if (needsNewId) {
      const endingBatch = endingPairs(db, { keyId: sql.val(before.id) }, 0, BATCH);
      while ((await db.exclusiveBatch(endingBatch)).length === BATCH) await letOtherWritersIn();
    }
    return { ...after, id };
  }

  async findBySecret(hash: string): Promise<FoundKey | undefined> {
    const db = this.db;
    const keys = db.build
      .selectFrom("apiKeys")
      .selectAll("apiKeys")
      .select([
        SECRET_ID.as("secretId"),
        SECRETS_GROUP_ID.as("groupId"),
        CURRENT_GENERATION.as("generation"),
      ]);
    const retired = keys
      .innerJoin("retiredSecrets", "retiredSecrets.folded", "apiKeys.folded")
      .select("endsAt");
    const found:
      | (ApiKeyRow & { secretId: string; groupId: string; generation: number; endsAt?: number })
      | undefined =
      (await db.first(keys.where("hash", "=", hash))) ??
      (await db.first(retired.where("retiredSecrets.hash", "=", hash)));
    if (!found) return undefined;
    const { secretId, groupId, generation, endsAt, ...row } = found;
    const outdatedBy = [row.id, secretId, groupId, ...groupIdsOf(keySubjectOf(row))];
    return { ...toKey(row), secretEndsAt: endsAt, generation, outdatedBy };
  }

  has(id: string): Promise<boolean> {
    return this.db.findsAny(this.db.build.selectFrom("apiKeys").select("id").where("id", "=", id));
  }

  /** The secret that it replaces works until `oldEndsAt`, and any before that no longer. False when the key has gone. */
  async rotate(key: ApiKey, hash: string, oldEndsAt: number | undefined): Promise<boolean> {
    const { build } = this.db;
    const current = build.selectFrom("apiKeys").where("id", "=", key.id);
    const keeping = (endsAt: number): Query =>
      build
        .insertInto("retiredSecrets")
        .columns(["folded", "hash", "endsAt"])
        .expression(current.select(["folded", "hash", sql.lit(endsAt).as("endsAt")]));
    return this.db.batchChangesAny([
      markingFormat2(this.db),
      ...revokingGroups(
        this.db,
        current.select([SECRET_ID.as("credentialId"), SECRETS_GROUP_ID.as("groupId")]),
      ),
      build.deleteFrom("retiredSecrets").where("folded", "in", current.select("folded")),
      ...(oldEndsAt === undefined ? [] : [keeping(oldEndsAt)]),
      build.updateTable("apiKeys").set({ hash }).where("id", "=", key.id).returning("id"),
    ]);
  }

  /** Removes the key and ends every token obtained with it. Gives its id, or undefined when there is no such key. */
  async revoke(name: QualifiedName): Promise<string | undefined> {
    const db = this.db;
    const current = db.build.selectFrom("apiKeys").where(named(name));
    const revoking = revokeSelected(db, current.select(["id", sql.lit(NEVER).as("expiresAt")]));
    // A pair can begin without a key and be bound to this one at a refresh. Its earlier tokens lack the key's id, so
    // the pair itself is revoked too.
    const itsPairs = { keyId: current.select("id") };
    // The first batch ends the key. Its record goes last, so that an interrupted deletion can be repeated.
    while (await exceedBatch(db, pairsMatching(itsPairs))) {
      await db.exclusiveBatch([revoking, ...endingPairs(db, itsPairs, 0, BATCH)]);
      await letOtherWritersIn();
    }
    const [removed] = await db.exclusiveBatch([
      revoking,
      ...endingPairs(db, itsPairs, 0),
      db.build.deleteFrom("retiredSecrets").where("folded", "in", current.select("folded")),
      db.build.deleteFrom("apiKeys").where(named(name)).returning("id"),
    ]);
    return removed?.id;
  }
}
