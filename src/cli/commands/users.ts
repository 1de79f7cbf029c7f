import type { Command } from "commander";
import * as z from "zod";
import { notice } from "../../runtime/node/observing/log.js";
import { invalid } from "../../support/errors.js";
import { userAnswer } from "../../tools/answers.js";
import { allPages, ask, type CrossingOptions, crossingQuery } from "../../tools/calls.js";
import { type ConnectionOptions, connect, remote } from "../connection/connection.js";
import { readNewPassword } from "../input.js";
import {
  collect,
  listPath,
  organization,
  qualified,
  type RuleOptions,
  withCrossing,
  withRule,
} from "../options.js";
import { record, show, showing, table } from "../output/output.js";
import { addDelete, addGet, rowOf } from "./records.js";
import { changesRule, type Emptiable, emptied, NO_DENY, updatedRule } from "./updates.js";

interface ChangeOptions extends ConnectionOptions, RuleOptions, CrossingOptions {
  readonly role?: string[];
  readonly group?: string[];
  readonly allowedIp?: string[];
  readonly password?: boolean;
}

type UpdateOptions = Emptiable<ChangeOptions, "deny" | "group" | "role" | "audience" | "allowedIp">;

const USERS = {
  path: "/users",
  deleted: (name: string) => `deleted the user ${name}, and revoked their tokens`,
  answer: userAnswer,
  columns: {
    NAME: "name",
    ROLES: "roles",
    GROUPS: "groups",
    MANAGE: "manage",
    AUDIENCE: "audience",
    ALLOW: "allow",
    DENY: "deny",
  },
};

function withChanges(command: Command): Command {
  return withCrossing(withRule(command))
    .option("--role <name>", "a role of the user's organisation; repeat for more", collect)
    .option("--group <name>", "a group; repeat for more", collect)
    .option(
      "--allowed-ip <address>",
      "an address or CIDR that the user may come from; repeat for more",
      collect,
    );
}

function changePath(user: string, options: CrossingOptions): string {
  return `/users/${qualified(user)}${crossingQuery(options)}`;
}

async function update(user: string, options: UpdateOptions): Promise<object> {
  const others = {
    groups: emptied(options.group),
    roles: emptied(options.role),
    audience: emptied(options.audience),
    allowedIps: emptied(options.allowedIp),
    manage: options.manage,
  };
  const keepsRecord = !changesRule(options) && Object.values(others).every((part) => part === undefined);
  if (keepsRecord && !options.password)
    throw invalid(
      "give --allow, --deny, --role, --group, --audience, --allowed-ip, --password, --manage or --no-manage",
    );
  const [path, client] = [changePath(user, options), await connect(options)];
  const { accessRule, resourceVersion } = await ask(client, userAnswer, "GET", `/users/${user}`);
  const password = options.password ? await readNewPassword(user) : undefined;
  // A password reset sends no resourceVersion. Otherwise a thief could make it fail by changing the user meanwhile.
  if (keepsRecord)
    return ask(client, userAnswer, "PATCH", path, [{ op: "add", path: "/password", value: password }]);
  return ask(client, userAnswer, "PUT", path, {
    ...others,
    password,
    accessRule: updatedRule(accessRule, options),
    resourceVersion,
  });
}

/** The table has each user's rule in effect. In the JSON, a member of a role has it as `effectiveRule`. */
async function showExpanded(org: string | undefined, options: ConnectionOptions): Promise<void> {
  const { usersWithRulesInEffect } = await import("../../tools/records.js");
  await show(
    options,
    async () => ({
      items: await usersWithRulesInEffect(
        await connect(options),
        org === undefined ? org : organization(org),
        notice,
      ),
    }),
    ({ items }) =>
      table(
        items.map((user) => rowOf({ ...user, accessRule: user.effectiveRule ?? user.accessRule }, org)),
        USERS.columns,
      ),
  );
}

export function addUserCommands(program: Command): void {
  const users = program.command("user").description("manage users");

  remote(users, "list [org]", "list the users of one organisation, or of all")
    .option("--expand", "show each user's whole record")
    .action(async (org: string | undefined, options: ConnectionOptions & { expand?: boolean }) => {
      if (options.expand) return showExpanded(org, options);
      await show(
        options,
        async () => allPages(await connect(options), z.string(), listPath(USERS.path, org)),
        ({ items }) => items,
      );
    });

  addGet(users, USERS, "get <org/user>", "show a user");

  withChanges(
    remote(
      users,
      "create <org/user>",
      "create a user; the password is asked for, or read from standard input",
    ),
  ).action(async (user: string, options: ChangeOptions) => {
    const [path, client] = [changePath(user, options), await connect(options)];
    const { allow, deny, group: groups, role: roles, manage, audience } = options;
    const body = {
      password: await readNewPassword(user),
      accessRule: { allow, deny },
      groups,
      roles,
      allowedIps: options.allowedIp,
      manage,
      audience,
    };
    await show(options, () => ask(client, userAnswer, "PUT", path, body), record);
  });

  withChanges(
    remote(users, "update <org/user>", "replace the given parts of a user, which revokes their tokens"),
  )
    .option("--password", "set a new password, asked for or read from standard input")
    .option(...NO_DENY)
    .option("--no-role", "take every role from the user")
    .option("--no-group", "remove the user from every group")
    .option("--no-allowed-ip", "let the user come from any address")
    .option("--no-audience", "let the user's credentials work at any service")
    .action(showing(update, record));

  addDelete(users, USERS, "delete <org/user>", "delete a user and revoke their tokens");
}
