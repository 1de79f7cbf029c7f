import type { Command } from "commander";
import { keyAnswer, newKeyAnswer, versionedKeyAnswer } from "../../tools/answers.js";
import { ask } from "../../tools/calls.js";
import { type ConnectionOptions, connect, remote } from "../connection/connection.js";
import {
  collect,
  type ExpiryOptions,
  filled,
  qualified,
  type RuleOptions,
  withEntries,
  withExpiry,
  withRule,
} from "../options.js";
import { type Lines, record, show, showing } from "../output/output.js";
import { addDelete, addGet, addList } from "./records.js";
import { assertChangesRuleOrComment, changesRule, NO_DENY, type RuleUpdate, updatedRule } from "./updates.js";

interface CreateOptions extends ConnectionOptions, RuleOptions, ExpiryOptions {
  readonly comment?: string;
  readonly allowedIp?: string[];
  readonly group?: string[];
}

interface UpdateOptions extends ConnectionOptions, RuleUpdate {
  readonly comment?: string;
}

const KEYS = {
  path: "/apikeys",
  deleted: (name: string) => `deleted the API key ${name}, and revoked its tokens`,
  answer: keyAnswer,
  columns: {
    NAME: "name",
    CREATED: "createdAt",
    BY: "createdBy",
    ADDRESSES: "allowedIps",
    GROUPS: "groups",
    COMMENT: "comment",
    EXPIRES: "expiresAtTime",
    AUDIENCE: "audience",
    MANAGE: "manage",
    ALLOW: "allow",
    DENY: "deny",
  },
};

/** Printed bare, for `$(...)`. */
function keyAlone({ key }: { key: string }): Lines {
  return [key];
}

async function create(name: string, options: CreateOptions): Promise<{ key: string }> {
  const { comment, allowedIp: allowedIps, group: groups, allow, deny, manage, audience } = options;
  return ask(await connect(options), newKeyAnswer, "PUT", `/apikeys/${qualified(name)}`, {
    comment,
    allowedIps,
    groups,
    manage,
    audience,
    expiresIn: options.expiresIn,
    expiresAtTime: options.expiresAt,
    accessRule: allow || deny ? { allow, deny } : undefined,
  });
}

async function update(name: string, options: UpdateOptions): Promise<object> {
  assertChangesRuleOrComment(options);
  const [path, client] = [`/apikeys/${qualified(name)}`, await connect(options)];
  const { accessRule, resourceVersion } = await ask(client, versionedKeyAnswer, "GET", path);
  return ask(client, keyAnswer, "PUT", path, {
    accessRule: changesRule(options) ? updatedRule(accessRule, options) : undefined,
    comment: options.comment,
    resourceVersion,
  });
}

export function addApiKeyCommands(program: Command): void {
  const keys = program.command("apikey").description("manage API keys");

  withExpiry(
    withRule(remote(keys, "create <org/name>", "print a new key, this once; with --allow it works alone")),
  )
    .option("--comment <text>", "what the key is for")
    .option("--allowed-ip <address>", "an address or CIDR that may use it; repeat for more", collect)
    .option("--group <name>", "a group whose users may use it; repeat for more", collect)
    .action(showing(create, keyAlone));

  addList(keys, KEYS, "list [org]", "list the keys of one organisation, or of all");
  addGet(keys, KEYS, "get <org/name>", "show a key, without its secret");

  withEntries(
    remote(keys, "update <org/name>", "change a key's rule, which revokes its tokens; the secret stays"),
  )
    .option(...NO_DENY)
    .option("--comment <text>", "what the key is for")
    .action(showing(update, record));

  remote(keys, "rotate <org/name>", "print a new secret for a key, this once; its tokens and pairs carry on")
    .option(
      "--overlap <duration>",
      "how long the old secret goes on working; by default it ends at once",
      filled,
    )
    .action(async (name: string, options: ConnectionOptions & { overlap?: string }) => {
      const path = `/apikeys/${qualified(name)}/rotate`;
      await show(
        options,
        async () => ask(await connect(options), newKeyAnswer, "POST", path, { overlap: options.overlap }),
        keyAlone,
      );
    });

  addDelete(keys, KEYS, "delete <org/name>", "delete a key and revoke every token obtained with it");
  addDelete(keys, KEYS, "revoke <org/name>", "the same as delete");
}
