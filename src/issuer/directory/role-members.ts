// A change to a role is a change to each of its members, and is held to the same conditions.

import { type QualifiedName, subjectOf } from "../../access/names.js";
import { joinRules, type Role } from "../../access/roles.js";
import { parseRuleAsync } from "../../access/rules/rule.js";
import type { Store } from "../../store/store.js";
import { roleNamesOf, type User } from "../../store/user-record.js";
import { fingerprint } from "../../support/bytes.js";
import { withErrorPrefix } from "../../support/errors.js";
import { slicesOf, yieldToEventLoop } from "../../support/scheduler.js";
import type { Caller } from "../authentication/caller.js";
import { assertNothingDenied } from "../authorization/authorize.js";
import { givingOutsideRefusal } from "./addresses.js";
import { assertMayChange, assertStaysInside, assertWithinOwnRights } from "./giving.js";

const NAMES_PER_READ = 1000;
/** Each may have a rule of 130 KB. */
const RECORDS_PER_READ = 16;

type Versioned = Pick<User, "organization" | "name" | "resourceVersion">;

function versionedName({ name, resourceVersion }: Versioned): string {
  return `${name} ${resourceVersion}`;
}

/** Remembers whom it has checked, so that a second run looks only at those who have joined or changed since. */
export class MemberCheck {
  readonly #store: Store;
  readonly #caller: Caller;
  readonly #role: Role;
  readonly #mayCrossOrganizations: boolean;
  readonly #mayGiveTo: (member: User) => boolean;
  readonly #checkedVersions = new Set<string>();
  /** Members with the same rule and roles are judged only once. This has a fingerprint of each such combination. */
  readonly #judgedRules = new Set<string>();

  /** `role` is as the caller wants it to be. `mayGiveTo` tells whether a member's addresses permit the change. */
  constructor(
    store: Store,
    caller: Caller,
    role: Role,
    mayCrossOrganizations: boolean,
    mayGiveTo: (member: User) => boolean,
  ) {
    this.#store = store;
    this.#caller = caller;
    this.#role = role;
    this.#mayCrossOrganizations = mayCrossOrganizations;
    this.#mayGiveTo = mayGiveTo;
  }

  /** Throws unless the caller may make this change to every member. Gives the members' subjects. */
  run(): Promise<string[]> {
    return this.subjects((page) =>
      this.#checkAll(page.filter((member) => !this.#checkedVersions.has(versionedName(member)))),
    );
  }

  /** Those of the role's members now. */
  async subjects(onPage?: (page: readonly Versioned[]) => Promise<void>): Promise<string[]> {
    const subjects: string[] = [];
    for (let after: string | undefined = ""; after !== undefined; ) {
      const page = await this.#store.roles.memberVersions(this.#role, after, NAMES_PER_READ);
      await onPage?.(page);
      subjects.push(...page.map(subjectOf));
      after = page[NAMES_PER_READ - 1]?.name;
      if (after !== undefined) await yieldToEventLoop();
    }
    return subjects;
  }

  async #checkAll(names: readonly QualifiedName[]): Promise<void> {
    for await (const slice of slicesOf(names, RECORDS_PER_READ)) {
      const members = await this.#store.users.findMany(slice);
      await yieldToEventLoop();
      for (const member of members.values()) await this.#check(member);
    }
  }

  async #check(member: User): Promise<void> {
    const subject = subjectOf(member);
    assertNothingDenied(this.#caller, `write:/users/${subject}`, `this changes ${subject}`);
    if (!this.#mayGiveTo(member)) throw givingOutsideRefusal(this.#caller, member);
    const rules = fingerprint(JSON.stringify([member.ownRule, member.roles]));
    if (!this.#judgedRules.has(rules)) await this.#judge(member);
    this.#judgedRules.add(rules);
    this.#checkedVersions.add(versionedName(member));
  }

  /** Removing a deny entry gives rights too, so a member is judged by the whole rule that they would have. */
  async #judge(member: User): Promise<void> {
    const [caller, role, subject] = [this.#caller, this.#role, subjectOf(member)];
    await assertMayChange(caller, member);
    const others = await this.#store.roles.findMany(
      roleNamesOf(member).filter(({ name }) => name !== role.name),
    );
    const after = await parseRuleAsync(
      withErrorPrefix(subject, () => joinRules(member.ownRule, [role, ...others.values()])),
    );
    await assertWithinOwnRights(caller, after, `the rule that ${subject} would have`);
    if (!this.#mayCrossOrganizations) await assertStaysInside(role.organization, member, after);
    await yieldToEventLoop();
  }
}
