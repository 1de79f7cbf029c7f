import type { Command } from "commander";
import * as z from "zod";
import { notice } from "../../runtime/node/observing/log.js";
import { quote } from "../../support/text.js";
import { ask } from "../../tools/calls.js";
import { type ConnectionOptions, connect, remote } from "../connection/connection.js";
import { readSecret, readWritten } from "../input.js";
import { collect, filled, wholeNumber } from "../options.js";
import { record, reporting, show, table } from "../output/output.js";

const BASE = "/consumerauthorization/authorization/mgmt/token";

const PARTIES = { CONSUMER: "consumer", PROVIDER: "provider", TARGET: "target", SCOPE: "scope" };
const GENERATED = { REFERENCE: "tokenReference", ...PARTIES, EXPIRES: "expiresAt", TOKEN: "token" };
const LISTED = {
  REFERENCE: "tokenReference",
  STATUS: "status",
  TYPE: "tokenType",
  ...PARTIES,
  LEFT: "usageLeft",
  EXPIRES: "expiresAt",
};

const serviceToken = z.object({ tokenReference: z.string(), expiresAt: z.string() });
const serviceTokensAnswer = z.object({ entries: z.array(serviceToken), count: z.int() });
const generatedAnswer = z.object({
  entries: z.array(serviceToken.extend({ token: z.string().min(1) })),
  rejected: z.array(z.object({ index: z.int(), reason: z.string() })),
});
const providerKeyAnswer = z.object({ entries: z.tuple([z.object({ systemName: z.string() })]) });

interface GenerateOptions extends ConnectionOptions {
  readonly file?: string;
  readonly unbound?: boolean;
  readonly variant: string;
}

function pick(options: object, names: readonly string[]): object {
  return Object.fromEntries(names.map((name) => [name, Reflect.get(options, name)]));
}

async function generationBody(options: GenerateOptions): Promise<unknown> {
  const { file, variant } = options;
  if (file === undefined) {
    const item = pick(options, [
      "consumer",
      "consumerCloud",
      "provider",
      "target",
      "targetType",
      "scope",
      "expiresAt",
      "usageLimit",
    ]);
    return { list: [{ tokenVariant: variant, ...item }] };
  }
  const body = await readWritten(file, ({ value }) => value);
  return Array.isArray(body) ? { list: body } : body;
}

function repeating(name: string, values: readonly string[]): URLSearchParams {
  return new URLSearchParams(values.map((value) => [name, value]));
}

/** Arrowhead's answer is an empty 200, which any server might give, so this one must first show that it is Taper. */
async function remove(options: ConnectionOptions, path: string): Promise<void> {
  const client = await connect(options);
  await client.whoami();
  await client.request("DELETE", path, undefined, (body) => body === undefined);
}

function addGenerate(tokens: Command): void {
  const command = remote(
    tokens,
    "generate",
    "generate one token from flags, or many from a file; exits 1 if any is rejected",
  )
    .alias("create")
    .option("--variant <variant>", "the tokenVariant", "TIME_LIMITED_TOKEN_AUTH")
    .option("--consumer <System>", "who will present the token")
    .option("--consumer-cloud <Cloud|Org>", "the consumer's cloud, if not this one")
    .option("--provider <System>", "who will check it")
    .option("--target <name>", "the service or event type")
    .option("--target-type <type>", "SERVICE_DEF (default) or EVENT_TYPE")
    .option("--scope <operation>", "one operation of the target", filled)
    .option("--expires-at <time>", "ISO 8601, with a zone", filled)
    .option("--usage-limit <count>", "for USAGE_LIMITED_TOKEN_AUTH", wholeNumber);
  // A restriction given beside a file would silently apply to nothing.
  const itemFlags = command.options.slice(command.options.findIndex(({ long }) => long === "--variant"));
  for (const option of itemFlags) option.conflicts("file");

  command
    .option("--file <file>", "a JSON list of items; - is standard input")
    .option("--unbound", "skip the consumers' rules")
    .action(async (options: GenerateOptions) => {
      const path = `${BASE}/generate${options.unbound ? "?unbound=true" : ""}`;
      const { rejected } = await show(
        options,
        async () => {
          const body = await generationBody(options);
          return ask(await connect(options), generatedAnswer, "POST", path, body);
        },
        ({ entries }) => table(entries, GENERATED),
      );
      for (const { index, reason } of rejected) notice(`item ${index} is rejected: ${reason}`);
      if (rejected.length > 0) process.exitCode = 1;
    });
}

function addList(tokens: Command): void {
  const filters = [
    "requester",
    "token-type",
    "consumer-cloud",
    "consumer",
    "provider",
    "target-type",
    "target",
  ];
  const command = remote(tokens, "list", "list one page of service tokens");
  for (const name of filters)
    command.option(`--${name} <value>`, "a filter; repeat for alternatives", collect);
  const fields = command.options.slice(-filters.length).map((option) => option.attributeName());

  command
    .option("--page <number>", "counted from 0", wholeNumber, 0)
    .option("--size <count>", "entries on a page", wholeNumber, 100)
    .option("--sort-field <field>", "default createdAt")
    .option("--direction <direction>", "ASC (default) or DESC")
    .action(async (options: ConnectionOptions) => {
      const body = {
        ...pick(options, fields),
        pagination: pick(options, ["page", "size", "sortField", "direction"]),
      };
      await show(
        options,
        async () => ask(await connect(options), serviceTokensAnswer, "POST", `${BASE}/query`, body),
        ({ entries, count }) => [...table(entries, LISTED), `${entries.length} of ${count}`],
      );
    });
}

export function addServiceTokenCommands(program: Command): void {
  const tokens = program.command("service-token").description("manage service tokens");
  addGenerate(tokens);
  addList(tokens);
  remote(tokens, "revoke <reference...>", "revoke service tokens")
    .alias("delete")
    .action(
      reporting(async (references: string[], options: ConnectionOptions) => {
        await remove(options, `${BASE}/revoke?${repeating("tokenReferences", references)}`);
        return `revoked any service token with the reference ${references.map(quote).join(" or ")}`;
      }),
    );

  const keys = program.command("provider-key").description("manage the keys that encrypt providers' tokens");
  remote(keys, "add <System>", "set a provider's key, asked for or read from standard input")
    .alias("create")
    .option("--algorithm <algorithm>", "A256GCM, AES/CBC/PKCS5Padding or AES/ECB/PKCS5Padding", "A256GCM")
    .action(async (systemName: string, options: ConnectionOptions & { algorithm: string }) => {
      const client = await connect(options);
      const list = [
        { systemName, algorithm: options.algorithm, key: await readSecret(`Key of ${systemName}`) },
      ];
      const add = async (): Promise<object> => {
        const { entries } = await ask(client, providerKeyAnswer, "POST", `${BASE}/encryption-key`, { list });
        // Without the key itself, which was just typed unseen.
        return pick(entries[0], ["systemName", "algorithm", "keyAdditive", "createdAt"]);
      };
      await show(options, add, record);
    });
  remote(keys, "remove <System...>", "remove providers' keys")
    .alias("delete")
    .action(
      reporting(async (names: string[], options: ConnectionOptions) => {
        await remove(options, `${BASE}/encryption-key?${repeating("systemNames", names)}`);
        return `removed any provider key of ${names.map(quote).join(" or ")}`;
      }),
    );
}
