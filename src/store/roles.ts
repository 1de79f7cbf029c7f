import { type RawBuilder, sql } from "kysely";
import { type QualifiedName, subjectOf } from "../access/names.js";
import type { Role } from "../access/roles.js";
import { type RowSelection, removingBatch, revokeAndDrain } from "./drain.js";
import { revokingGroups, USER_SUBJECT } from "./generations.js";
import { foldedOf, named, namedAny, RecordTable } from "./records.js";
import { randomIdPerRow } from "./renewal.js";
import { changeIfCurrent, type ExpectedVersion, roleVersionOf } from "./role-versions.js";
import type { RoleMemberRow, RoleRow, RoleVersionRow, UserRow } from "./tables.js";

/** A role as it was read before a change. A comment that is left out is free to have changed since. */
type ExpectedRole = Omit<Role, "comment"> & { readonly comment?: string | undefined };

function matching({ accessRule, comment, ...name }: ExpectedRole): RawBuilder<boolean> {
  const sameComment = comment === undefined ? sql`true` : sql`comment = ${comment}`;
  return sql`${named(name)} and "accessRule" = ${JSON.stringify(accessRule)} and ${sameComment}`;
}

function membersOf({ organization, name }: QualifiedName): RawBuilder<unknown> {
  return sql`select member from "roleMembers" where organization = ${organization} and role = ${name}`;
}

function toRow(role: Role): RoleRow {
  return { ...role, folded: foldedOf(role), accessRule: JSON.stringify(role.accessRule) };
}

function toRole({ organization, name, accessRule, comment }: RoleRow): Role {
  return { organization, name, accessRule: JSON.parse(accessRule), comment };
}

export class RoleTable extends RecordTable<"roles", Role> {
  protected readonly table = "roles";
  protected readonly sized = ["accessRule", "comment"];
  protected readonly toItem = toRole;
  protected readonly toColumns = toRow;

  version(organization: string): Promise<RoleVersionRow> {
    return roleVersionOf(this.db, organization);
  }

  /** By `<org>/<name>`. */
  async findMany(names: readonly QualifiedName[]): Promise<Map<string, Role>> {
    if (names.length === 0) return new Map();
    const query = this.db.build.selectFrom("roles").selectAll().where(namedAny(this.db, names));
    return new Map((await this.db.all(query)).map((row) => [subjectOf(row), toRole(row)]));
  }

  /** The name that sorts first. Undefined for a role that nobody has. */
  async firstMember(role: QualifiedName): Promise<string | undefined> {
    const query = sql<RoleMemberRow>`${membersOf(role)} order by member limit 1`;
    return (await this.db.first(this.db.rawSelect(query)))?.member;
  }

  /** A page of the role's members, in the order of their names, each with the version of their record. */
  memberVersions(
    { organization, name }: QualifiedName,
    after: string,
    limit: number,
  ): Promise<Pick<UserRow, "organization" | "name" | "resourceVersion">[]> {
    return this.db.all(
      this.db.build
        .selectFrom("roleMembers as m")
        .innerJoin("users", (join) =>
          join.onRef("users.organization", "=", "m.organization").onRef("users.name", "=", "m.member"),
        )
        .select(["users.organization", "users.name", "users.resourceVersion"])
        .where((eb) => eb.and({ "m.organization": organization, "m.role": name }))
        .where("m.member", ">", after)
        .orderBy("m.member")
        .limit(limit),
    );
  }

  /** False when the name is taken, in any case. */
  create(role: Role): Promise<boolean> {
    return this.db.changesAny(this.inserting(toRow(role)));
  }

  /** Ends no token. False when the role is no longer as `replaced`. */
  setComment({ comment }: Role, replaced: ExpectedRole): Promise<boolean> {
    const update = this.db.build.updateTable("roles").set({ comment }).where(matching(replaced));
    return this.db.changesAny(update.returning("name"));
  }

  /**
   * Also ends its members' tokens, as a change to each of them would. False when the role is no longer as
   * `replaced`, or when `expected` is given and stale.
   */
  replace(role: Role, replaced: ExpectedRole, expected?: ExpectedVersion): Promise<boolean> {
    const db = this.db;
    const { organization } = role;
    const applies = sql`exists (select 1 from roles where ${matching(replaced)})`;
    const members = sql`(${membersOf(role)})`;
    const theirs = sql`organization = ${organization} and name in ${members} and ${applies}`;
    const pairs: RowSelection = {
      table: "pairs",
      where: sql`organization = ${organization} and "userName" in ${members}`,
    };
    return revokeAndDrain(db, [pairs], () =>
      changeIfCurrent(db, expected ?? { organization }, "rules", [
        ...revokingGroups(
          db,
          sql`(select "credentialId", ${USER_SUBJECT} as "groupId" from users where ${theirs})`,
        ),
        db.raw(
          sql`update users set "credentialId" = ${randomIdPerRow(db)}, "resourceVersion" = ${randomIdPerRow(db)} where ${theirs}`,
        ),
        removingBatch(db, pairs, applies),
        db.build.updateTable("roles").set(toRow(role)).where(matching(replaced)).returning("name"),
      ]),
    );
  }

  /** False when the role is gone or has a member, or is no longer as `expected` if that is given. */
  remove(role: QualifiedName, expected?: ExpectedRole): Promise<boolean> {
    const chosen = expected ? matching(expected) : named(role);
    const unused = sql<boolean>`not exists (${membersOf(role)})`;
    const removal = this.db.build.deleteFrom("roles").where(chosen).where(unused);
    return changeIfCurrent(this.db, { organization: role.organization }, "rules", [
      removal.returning("name"),
    ]);
  }
}
