import type { Command } from "commander";
import { roleAnswer } from "../../tools/answers.js";
import { ask, type CrossingOptions, crossingQuery } from "../../tools/calls.js";
import { type ConnectionOptions, connect, remote } from "../connection/connection.js";
import { qualified, withCrossing, withEntries } from "../options.js";
import { record, showing } from "../output/output.js";
import { addDelete, addGet, addList } from "./records.js";
import { assertChangesRuleOrComment, NO_DENY, type RuleUpdate, updatedRule } from "./updates.js";

interface ChangeOptions extends ConnectionOptions, CrossingOptions, RuleUpdate {
  readonly comment?: string;
}

const ROLES = {
  path: "/roles",
  deleted: (name: string) => `deleted the role ${name}`,
  answer: roleAnswer,
  columns: { NAME: "name", ALLOW: "allow", DENY: "deny", COMMENT: "comment" },
};

function withChanges(command: Command): Command {
  return withCrossing(withEntries(command)).option("--comment <text>", "what the role is for");
}

async function create(role: string, options: ChangeOptions): Promise<object> {
  const [path, client] = [`/roles/${qualified(role)}`, await connect(options)];
  const { allow, deny, comment } = options;
  return ask(client, roleAnswer, "PUT", path + crossingQuery(options), {
    accessRule: { allow, deny },
    comment,
    // An empty version means "create only". Without it the route would replace a role,
    // and so change its members' rights.
    resourceVersion: "",
  });
}

async function update(role: string, options: ChangeOptions): Promise<object> {
  assertChangesRuleOrComment(options);
  const [path, client] = [`/roles/${qualified(role)}`, await connect(options)];
  const current = await ask(client, roleAnswer, "GET", path);
  return ask(client, roleAnswer, "PUT", path + crossingQuery(options), {
    accessRule: updatedRule(current.accessRule, options),
    comment: options.comment ?? current.comment,
    resourceVersion: current.resourceVersion,
  });
}

export function addRoleCommands(program: Command): void {
  const roles = program.command("role").description("manage roles, which are rules that users share");

  addList(roles, ROLES, "list <org>", "list an organisation's roles");
  addGet(roles, ROLES, "get <org/name>", "show a role");

  withChanges(remote(roles, "create <org/name>", "create a role")).action(showing(create, record));

  withChanges(
    remote(
      roles,
      "update <org/name>",
      "replace the given parts of a role, which revokes its members' tokens",
    ),
  )
    .option(...NO_DENY)
    .action(showing(update, record));

  addDelete(roles, ROLES, "delete <org/name>", "delete a role that no user has");
}
