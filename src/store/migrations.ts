// A released migration never changes: add another.
//
// Migrations after the first only add to the schema, so that an older Taper can go on using the store. The table
// `schemaSteps` counts them. What keeps an older Taper out is another number, the format: see formats.ts.

import { sql } from "kysely";
import type { Database, Driver, Query } from "./database.js";
import { formatOf, NEWEST_FORMAT, raisingFormat, type WantedFormat } from "./formats.js";
import { countingUsage } from "./usage-triggers.js";

/** The few column types that the dialects spell differently. */
const TYPES = {
  sqlite: { text: "text", serial: "integer primary key autoincrement" },
  // Byte order, as in SQLite, so that pages are the same on every database.
  postgres: { text: 'text collate "C"', serial: "bigint generated always as identity primary key" },
};

type Migration = (types: (typeof TYPES)["sqlite"], dialect: Driver["dialect"]) => string[];

const MIGRATIONS: readonly Migration[] = [
  ({ text, serial }) => [
    `create table facts (name ${text} primary key, value text not null)`,

    `create table users (
      organization ${text} not null, name ${text} not null, folded ${text} not null unique,
      "passwordHash" text not null, "accessRule" text not null, "groups" text not null,
      "credentialId" ${text} not null, "resourceVersion" text not null, primary key (organization, name))`,

    `create table "apiKeys" (
      id ${text} primary key, organization ${text} not null, name ${text} not null,
      folded ${text} not null unique, hash ${text} not null unique, comment text not null,
      "allowedIps" text not null, "groups" text not null, "accessRule" text,
      "createdBy" text not null, "createdAt" bigint not null)`,
    `create index "apiKeysByName" on "apiKeys" (organization, name)`,

    `create table revocations (seq ${serial}, id ${text} not null unique, "expiresAt" bigint not null)`,
    `create index "revocationsByExpiry" on revocations ("expiresAt")`,

    `create table pairs (
      seq ${serial}, id ${text} not null unique, organization ${text} not null, "userName" ${text} not null,
      "keyId" ${text}, generation bigint not null, "createdAt" bigint not null,
      "accessExpiresAt" bigint not null, "refreshExpiresAt" bigint not null, "endsAt" bigint not null,
      successor text, "graceEndsAtMs" bigint)`,
    `create index "pairsByUser" on pairs (organization, "userName", seq)`,
    `create index "pairsByKey" on pairs ("keyId")`,
    `create index "pairsByEnd" on pairs ("endsAt")`,
    `create index "pairsClosing" on pairs (generation) where generation = -1`,

    `create table counters (id ${text} primary key, "usesLeft" bigint not null, "expiresAt" bigint not null)`,
    `create index "countersByExpiry" on counters ("expiresAt")`,

    `create table "serviceTokens" (
      seq ${serial}, reference ${text} not null unique, hash ${text} not null,
      organization ${text} not null, requester ${text} not null, "tokenType" ${text} not null,
      variant ${text} not null, "consumerCloud" ${text} not null, "consumerOrganization" ${text} not null,
      consumer ${text} not null, provider ${text} not null, "targetType" ${text} not null,
      target ${text} not null, scope ${text}, lineage text not null, "usageLimit" bigint,
      "createdAt" bigint not null, "expiresAt" bigint not null)`,
    `create index "serviceTokensByHash" on "serviceTokens" (hash)`,
    `create index "serviceTokensByAge" on "serviceTokens" (organization, "createdAt", seq)`,
    `create index "serviceTokensByConsumer" on "serviceTokens" (consumer, organization, "createdAt", seq)`,
    `create index "serviceTokensByProvider" on "serviceTokens" (provider, organization, "createdAt", seq)`,
    `create index "serviceTokensByTarget" on "serviceTokens" (target, organization, "createdAt", seq)`,
    `create index "serviceTokensByExpiry" on "serviceTokens" ("expiresAt")`,

    `create table "providerKeys" (provider ${text} primary key, sealed text not null, "createdAt" bigint not null)`,
  ],
  ({ text }) => [
    `create table "schemaSteps" (step bigint primary key)`,
    "alter table users add column restrictions text",
    `alter table "apiKeys" add column restrictions text`,
    `create table "retiredSecrets" (folded ${text} primary key, hash ${text} not null unique, "endsAt" bigint not null)`,
    `create table roles (
      organization ${text} not null, name ${text} not null, folded ${text} not null unique,
      "accessRule" text not null, comment text not null, primary key (organization, name))`,
    `create table "roleMembers" (
      organization ${text} not null, role ${text} not null, member ${text} not null,
      primary key (organization, role, member))`,
    `create index "roleMembersByMember" on "roleMembers" (organization, member)`,
    `create table "roleVersions" (organization ${text} primary key, rules bigint not null, members bigint not null)`,
    `create index "pairsByOrganization" on pairs (organization, seq)`,

    `create table workloads (
      organization ${text} not null, name ${text} not null, folded ${text} not null unique,
      "credentialId" ${text} not null, definition text not null,
      "createdBy" text not null, "createdAt" bigint not null, primary key (organization, name))`,
  ],
  () => ["alter table revocations add column generation bigint"],
  ({ text }, dialect) => [
    `alter table users add column "allowedIps" text`,
    `alter table counters add column organization ${text}`,
    `create index "serviceTokensByHolder" on "serviceTokens" ("consumerOrganization", consumer, seq)`,
    `create table usage (
      organization ${text} not null, kind ${text} not null, count bigint not null, bytes bigint not null,
      deleted bigint not null, primary key (organization, kind))`,
    ...countingUsage(dialect),
  ],
  ({ text }) => [
    `alter table users add column person ${text}`,
    `create unique index "usersByPerson" on users (organization, person) where person is not null`,
  ],
];

/** How many migrations the release that brought format 2 has. */
const STEPS_OF_FORMAT_2 = 2;

interface Progress {
  readonly format: number;
  readonly steps: number;
}

function statement(db: Database, text: string): Query {
  return db.raw(sql.raw(text));
}

async function progressOf(db: Database, mayCreate: boolean): Promise<Progress> {
  // Reading first lets a guard start with a database role that cannot write.
  const format = await formatOf(db).catch(async (error: unknown) => {
    if (!mayCreate) throw new Error("found no Taper database to read", { cause: error });
    await db.exclusiveBatch([
      statement(db, 'create table if not exists "schemaVersions" (version bigint primary key)'),
    ]);
    return formatOf(db);
  });
  if (format > NEWEST_FORMAT) {
    throw new Error(
      `the database has schema ${format}, newer than this Taper's ${NEWEST_FORMAT}; upgrade Taper`,
    );
  }
  if (format === 0) return { format, steps: 0 };
  const latest = db.rawSelect(
    sql<{ step: number }>`select max(step) as step from ${sql.table("schemaSteps")}`,
  );
  // The second migration makes that table.
  return { format, steps: (await db.first(latest).catch(() => undefined))?.step ?? 1 };
}

function migrationsAfter(db: Database, taken: number): Query[] {
  return MIGRATIONS.flatMap((migration, index) => {
    if (index < taken) return [];
    const changes = migration(TYPES[db.driver.dialect], db.driver.dialect).map((text) => statement(db, text));
    return index === 0 ? changes : [...changes, db.raw(sql`insert into "schemaSteps" values (${index + 1})`)];
  });
}

function targetFormat({ steps }: Progress, wanted: WantedFormat | undefined): number {
  if (typeof wanted === "number") return wanted;
  if (wanted === "auto" && steps === 0) return NEWEST_FORMAT;
  // The store is raised only to the format that the last release to open it can read, so a rollback to that one works.
  return steps === STEPS_OF_FORMAT_2 ? 2 : 1;
}

/** Takes the missing steps and raises the format, all or nothing. */
export async function migrate(db: Database, mayCreate: boolean, wanted?: WantedFormat): Promise<void> {
  let progress = await progressOf(db, mayCreate);
  for (;;) {
    const { format, steps } = progress;
    const changes = [
      ...migrationsAfter(db, steps),
      ...raisingFormat(db, format, targetFormat(progress, wanted)),
    ];
    const last = changes.pop();
    if (!last) return;
    try {
      await db.exclusiveBatch([...changes, last]);
      return;
    } catch (error) {
      // Instances that start together race to here, and those that lose find the work done.
      progress = await progressOf(db, mayCreate);
      if (progress.steps > steps || progress.format > format) continue;
      // A guard whose role cannot write can still read a store that no issuer has added to.
      if (steps > 0 && !mayCreate) return;
      throw error;
    }
  }
}
