import { type RawBuilder, type SelectQueryBuilder, type SqlBool, sql } from "kysely";
import { type QualifiedName, subjectOf } from "../access/names.js";
import { serviceTokensHeldBy } from "./arrowhead/service-tokens.js";
import { type Database, precompiled, type Query, type Select } from "./database.js";
import { type RowSelection, removingBatch, revokeAndDrain } from "./drain.js";
import { CURRENT_GENERATION, revokingGroups, USER_SUBJECT } from "./generations.js";
import { pairsMatching } from "./pairs.js";
import { named, namedAny, RecordTable } from "./records.js";
import { formatFor } from "./restrictions.js";
import { changeIfCurrent, type ExpectedVersion } from "./role-versions.js";
import { RoleTable } from "./roles.js";
import { isPastCutoff } from "./sign-in-cutoffs.js";
import type { Tables, UserRow } from "./tables.js";
import {
  encodePerson,
  type Person,
  roleNamesOf,
  type Standing,
  toRecord,
  toRow,
  type User,
  type UserDirectory,
  type UserRecord,
  withRoles,
} from "./user-record.js";

type Condition = RawBuilder<SqlBool>;

/** What a password reset replaces. Without `allowedIps`, the user keeps theirs. */
type NewPassword = Pick<UserRecord, "passwordHash" | "credentialId" | "resourceVersion" | "allowedIps">;

/** The user's row, and with a `resourceVersion` only while that is the current one. */
function match(user: QualifiedName, resourceVersion?: string): Condition {
  return resourceVersion === undefined
    ? named(user)
    : sql`${named(user)} and "resourceVersion" = ${resourceVersion}`;
}

function userExists(condition: Condition): Condition {
  return sql`exists (select 1 from users where ${condition})`;
}

/** Whether no user has the organisation's name in another case. */
function isSpeltAsInUse(organization: string): Condition {
  const start = organization.toLowerCase();
  // '0' follows '/', so this range is the organisation in every spelling.
  const spelling = sql`select organization from users where folded > ${`${start}/`} and folded < ${`${start}0`} limit 1`;
  return sql`coalesce((${spelling}), ${organization}) = ${organization}`;
}

/** The rows that go when the user's tokens are revoked. */
function tokenRowsOf(user: QualifiedName): RowSelection[] {
  return [pairsMatching({ organization: user.organization, userName: user.name }), serviceTokensHeldBy(user)];
}

export class UserTable extends RecordTable<"users", UserRecord> implements UserDirectory {
  protected readonly table = "users";
  protected readonly sized = ["accessRule", "groups", "restrictions", "allowedIps"];
  protected readonly toItem = toRecord;
  protected readonly toColumns = toRow;
  /** Built once, since every password login runs it. */
  readonly #selectStanding: (organization: string, name: string) => Select<Standing>;

  constructor(db: Database) {
    super(db);
    this.#selectStanding = precompiled(
      db.build
        .selectFrom("users")
        .select(["credentialId", CURRENT_GENERATION.as("generation")])
        .where(match({ organization: "", name: "" })),
    );
  }

  standingOf({ organization, name }: QualifiedName): Promise<Standing | undefined> {
    return this.db.first(this.#selectStanding(organization, name));
  }

  async credentialIdOf(user: QualifiedName): Promise<string | undefined> {
    return (await this.standingOf(user))?.credentialId;
  }

  override find(user: QualifiedName): Promise<User | undefined> {
    return this.#findOne(match(user));
  }

  findPerson(organization: string, person: Person): Promise<User | undefined> {
    return this.#findOne(sql`organization = ${organization} and person = ${encodePerson(person)}`);
  }

  async findMany(users: readonly QualifiedName[]): Promise<Map<string, User>> {
    const query = this.#withGeneration().where(namedAny(this.db, users));
    return new Map((await this.#joined(await this.db.all(query))).map((user) => [subjectOf(user), user]));
  }

  async #findOne(condition: Condition): Promise<User | undefined> {
    const row = await this.db.first(this.#withGeneration().where(condition));
    return row && (await this.#joined([row]))[0];
  }

  #withGeneration(): SelectQueryBuilder<Tables, "users", UserRow & Standing> {
    return this.db.build.selectFrom("users").selectAll().select(CURRENT_GENERATION.as("generation"));
  }

  /**
   * Roles are read after the users' rows, which bring the generation. So if a role changes after either read, its
   * revocation of the members also ends a token that is made from what was read.
   */
  async #joined(rows: readonly UserRow[]): Promise<User[]> {
    const records = rows.map(toRecord);
    const roles = await new RoleTable(this.db).findMany(records.flatMap(roleNamesOf));
    return records.map((record) => withRoles(record, roles));
  }

  /** The condition that `create` puts on the organisation's name. */
  takesSpelling(organization: string): Promise<boolean> {
    return this.db.findsAny(this.db.rawSelect(sql`select 1 as taken where ${isSpeltAsInUse(organization)}`));
  }

  /**
   * False when the name, or another spelling of the name or its organisation, is taken, or `expected` is stale.
   * For a person it is also false if they have a user, or their sign-in falls under their cutoff.
   */
  async create(user: UserRecord, expected?: ExpectedVersion): Promise<boolean> {
    const row = toRow(user);
    const admitted = user.person
      ? isPastCutoff(user.organization, user.person, user.rolesAsOf ?? 0)
      : sql`true`;
    const insert = this.db.build
      .insertInto("users")
      .columns(Object.keys(row) as (keyof UserRow)[])
      .expression(
        sql`select ${sql.join(Object.values(row))} where ${isSpeltAsInUse(user.organization)} and ${admitted}`,
      )
      .onConflict((conflict) => conflict.doNothing());
    return this.#write(user, expected, [...formatFor(this.db, row), insert.returning("name")]);
  }

  /**
   * Also ends the user's tokens. False when `resourceVersion` is no longer the current one, or `expected` is stale. A
   * user's change of their own password moves no version, so a change that sets no password must `keepPassword`, or it
   * could put the old one back.
   */
  replace(
    user: UserRecord,
    resourceVersion: string | undefined,
    expected?: ExpectedVersion,
    keepPassword = false,
  ): Promise<boolean> {
    const { passwordHash, ...rest } = toRow(user);
    const row = keepPassword ? rest : { ...rest, passwordHash };
    const current = match(user, resourceVersion);
    const update = this.db.build.updateTable("users").set(row).where(current);
    return revokeAndDrain(this.db, tokenRowsOf(user), () =>
      this.#write(user, expected, [
        ...this.#endingTokens(user, current),
        ...formatFor(this.db, row),
        update.returning("name"),
      ]),
    );
  }

  /** For a change of order or spelling alone, which ends no token. False as for `replace`. */
  respell(user: UserRecord, resourceVersion: string, expected?: ExpectedVersion): Promise<boolean> {
    const { accessRule, groups, restrictions } = toRow(user);
    const row = { accessRule, groups, restrictions, resourceVersion: user.resourceVersion };
    const update = this.db.build.updateTable("users").set(row).where(match(user, resourceVersion));
    return this.#write(user, expected, [update.returning("name")]);
  }

  /** Also ends the user's tokens and provider key. False when there is no such user, or not at that `resourceVersion`. */
  remove(user: QualifiedName, resourceVersion?: string): Promise<boolean> {
    const { build } = this.db;
    const current = match(user, resourceVersion);
    return this.#endTokensAnd(user, current, [
      // Whoever gets this name next must not be sent tokens under a key that its last owner chose.
      build.deleteFrom("providerKeys").where("provider", "=", subjectOf(user)).where(userExists(current)),
      this.#leavingRoles(user, current),
      build.deleteFrom("users").where(current).returning("name"),
    ]);
  }

  /** Ends the user's tokens, and leaves `resourceVersion` as it is. False when there is no such user. */
  renewCredentials(user: QualifiedName, credentialId: string, passwordHash?: string): Promise<boolean> {
    const update = this.db.build.updateTable("users").set({ credentialId, passwordHash }).where(match(user));
    return this.#endTokensAnd(user, match(user), [update.returning("name")]);
  }

  /**
   * Ends the user's tokens, and keeps whatever else has changed since `read` was read. False when there is no such
   * user, or when both the record and the password have changed since. A stronger manager may then have given the user
   * more rights and a new password, and this one must not open those rights.
   */
  resetPassword(user: QualifiedName, next: NewPassword, read?: UserRecord): Promise<boolean> {
    const current: Condition = read
      ? sql`${match(user)} and ("resourceVersion" = ${read.resourceVersion} or "passwordHash" = ${read.passwordHash})`
      : match(user);
    const allowedIps = next.allowedIps && JSON.stringify(next.allowedIps);
    const update = this.db.build
      .updateTable("users")
      .set({ ...next, allowedIps })
      .where(current);
    return this.#endTokensAnd(user, current, [update.returning("name")]);
  }

  /** Tells whether the last of `changes` gave a row. */
  #endTokensAnd(
    user: QualifiedName,
    current: Condition,
    changes: readonly [...Query[], Query],
  ): Promise<boolean> {
    return revokeAndDrain(this.db, tokenRowsOf(user), () =>
      this.db.batchChangesAny([...this.#endingTokens(user, current), ...changes]),
    );
  }

  /** Runs `changes`, and tells whether they stored `user`. `expected` comes with any change that was judged by roles. */
  async #write(
    user: UserRecord,
    expected: ExpectedVersion | undefined,
    changes: readonly [...Query[], Query],
  ): Promise<boolean> {
    const db = this.db;
    // The version is new and random, so the row has it only if these changes put it there.
    const written = match(user, user.resourceVersion);
    const stored = db.build.selectFrom("users").select("name").where(written);
    const joining = (user.roles ?? []).map((role) =>
      db.raw(
        sql`insert into "roleMembers" select ${user.organization}, ${role}, ${user.name} where exists ${stored}`,
      ),
    );
    const queries = [...changes, this.#leavingRoles(user, written), ...joining, stored] as const;
    return expected ? changeIfCurrent(db, expected, "members", queries) : db.batchChangesAny(queries);
  }

  #leavingRoles(user: QualifiedName, current: Condition): Query {
    return this.db.build
      .deleteFrom("roleMembers")
      .where((eb) => eb.and({ organization: user.organization, member: user.name }))
      .where(userExists(current));
  }

  /** These do nothing unless the user's row meets `current`. */
  #endingTokens(user: QualifiedName, current: Condition): Query[] {
    const db = this.db;
    const row = db.build.selectFrom("users").where(current);
    return [
      ...revokingGroups(db, row.select(["credentialId", USER_SUBJECT.as("groupId")])),
      ...tokenRowsOf(user).map((rows) => removingBatch(db, rows, userExists(current))),
    ];
  }
}
