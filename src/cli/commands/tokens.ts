import { type Command, Option } from "commander";
import type * as z from "zod";
import { parseUserName, splitSubject } from "../../access/names.js";
import type { TaperClient } from "../../client/index.js";
import { notice } from "../../runtime/node/observing/log.js";
import { invalid } from "../../support/errors.js";
import { pairAnswer, pairCountAnswer, purgeAnswer } from "../../tools/answers.js";
import { allPages, ask, askNoContent } from "../../tools/calls.js";
import { hasStatus, unlessRefused } from "../../tools/refusals.js";
import { anonymous, type ConnectionOptions, connect, hasLogin, remote } from "../connection/connection.js";
import { readToken } from "../input.js";
import { assertSubject, filled, organization, qualified } from "../options.js";
import { type Lines, reporting, show, showing, table } from "../output/output.js";
import { tokenOrPair } from "./session.js";

interface ListOptions extends ConnectionOptions {
  readonly summary?: boolean;
}

interface RevokeOptions extends ConnectionOptions {
  readonly all?: boolean;
  readonly organization?: string;
  readonly everything?: boolean;
}

interface PurgeOptions extends ConnectionOptions {
  readonly mode?: string;
  readonly from?: string;
  readonly to?: string;
  readonly dryRun?: boolean;
}

/** In seconds. A purge takes time by the size of the store. */
const PURGE_TIMEOUT = 600;

const PAIR_COLUMNS = {
  ID: "id",
  USER: "user",
  KEY: "keyName",
  CREATED: "createdAt",
  EXPIRES: "expiresAtTime",
  "REFRESH EXPIRES": "refreshExpiresAtTime",
};

const TOKEN_ID = /^[A-Za-z0-9]{22}$/;

/** With no owner, the widest list that the caller may see: everyone's, its organisation's or its own. */
async function list(owner: string | undefined, options: ListOptions): Promise<{ items: object[] }> {
  const { summary = false } = options;
  const path = owner === undefined ? "" : `/${owner.includes("/") ? qualified(owner) : organization(owner)}`;
  const client = await connect(options);
  const pairsOf = (end: string): Promise<{ items: object[] }> =>
    allPages<object>(client, summary ? pairCountAnswer : pairAnswer, `/tokens${end}`, { summary });
  try {
    return await pairsOf(path);
  } catch (refusal) {
    if (owner !== undefined || !hasStatus(refusal, 403)) throw refusal;
    const { subject } = await client.whoami();
    const owners = [splitSubject(subject).organization, ...(parseUserName(subject) ? [subject] : [])];
    for (const narrower of owners) {
      const found = await unlessRefused(pairsOf(`/${narrower}`), 403);
      if (!found) continue;
      notice(`listing only the pairs of ${narrower}, since you may not list everyone's`);
      return found;
    }
    throw refusal;
  }
}

/** Only a user has pairs, and only the server can tell a pair's id from a token's. */
async function revokeById(client: TaperClient, subject: string, id: string): Promise<string> {
  if (parseUserName(subject)) {
    try {
      await askNoContent(client, "DELETE", `/tokens/${subject}/${id}`);
      return `revoked the pair ${id} of ${subject}`;
    } catch (error) {
      if (!hasStatus(error, 404) || !TOKEN_ID.test(id)) throw error;
    }
  }
  await askNoContent(client, "POST", "/revoke", { subject, id });
  return `revoked ${id} if it is a token of ${subject}; tokens are not stored, so Taper cannot confirm that`;
}

async function revokeHeldBy(
  subject: string,
  id: string | undefined,
  options: RevokeOptions,
): Promise<string> {
  assertSubject(subject);
  if ((id === undefined) === !options.all) throw invalid("give either the id of one token or pair, or --all");
  if (id !== undefined) {
    if (!/^\w+$/.test(id)) throw invalid("the id of a token or pair has only letters and digits");
    return revokeById(await connect(options), subject, id);
  }
  if (!parseUserName(subject))
    throw invalid(
      "--all goes with a user; to end the tokens of a key or workload, revoke the key, or replace or delete the workload",
    );
  await askNoContent(await connect(options), "DELETE", `/tokens/${subject}`);
  return `revoked every token of ${subject}`;
}

/** A login can revoke a token whose bindings are not met here. Otherwise, having the token is enough. */
async function revokeGiven(token: string, options: ConnectionOptions): Promise<void> {
  const asHolder = (): Promise<void> => anonymous(options).revoke(token);
  if (!hasLogin(options)) return asHolder();
  try {
    await askNoContent(await connect(options), "POST", "/revoke", { token });
  } catch (refusal) {
    if (!hasStatus(refusal, 401, 403)) throw refusal;
    await asHolder().catch(() => Promise.reject(refusal));
  }
}

async function revoke(
  target: string | undefined,
  id: string | undefined,
  options: RevokeOptions,
): Promise<string> {
  if (options.everything || options.organization !== undefined) {
    if (target !== undefined) throw invalid("--organization and --everything take no token, user or id");
    const body =
      options.organization === undefined
        ? { everything: true }
        : { organization: organization(options.organization) };
    await askNoContent(await connect(options), "POST", "/revoke", body);
    return body.everything ? "revoked every token" : `revoked every token of ${body.organization}`;
  }
  // No token has a slash, though the JSON around one may.
  if (target?.includes("/") && !target.trimStart().startsWith("{")) return revokeHeldBy(target, id, options);
  if (id !== undefined || options.all) throw invalid("an id and --all go with <org>/<user>");
  await revokeGiven(await readToken(target), options);
  return "revoked the given token";
}

type Purged = z.output<typeof purgeAnswer>;

async function purge(options: PurgeOptions): Promise<Purged> {
  const { mode, from, to, dryRun } = options;
  const client = await connect({ timeout: PURGE_TIMEOUT, ...options });
  const answer = await ask(client, purgeAnswer, "POST", "/system/purge", { mode, from, to, dryRun });
  const range = `${answer.from ? ` from ${answer.from}` : ""}${answer.to ? ` up to ${answer.to}` : ""}`;
  if (range && !options.json) notice(`the range is${range}`);
  if (mode === "all")
    notice(
      "a purge takes pairs only; to end every token, run: taper token revoke --everything (or --organization ORG)",
    );
  return answer;
}

function describePurge({ count, dryRun }: Purged): Lines {
  return [`${dryRun ? "would remove" : "removed"} ${count} ${count === 1 ? "pair" : "pairs"}`];
}

export function addTokenCommands(program: Command): void {
  const tokens = program.command("token").description("list, revoke, purge and refresh tokens");

  remote(tokens, "list [owner]", "list the pairs of <org>, of <org>/<user>, or all that you may see")
    .option("--summary", "count live pairs by user, largest first")
    .action(async (owner: string | undefined, options: ListOptions) => {
      const columns = options.summary ? { USER: "user", PAIRS: "count" } : PAIR_COLUMNS;
      await show(
        options,
        () => list(owner, options),
        ({ items }) => table(items, columns),
      );
    });

  remote(
    tokens,
    "revoke [token|org/user] [id]",
    "revoke a token (default: from standard input), a user's token or pair by its id, or many",
  )
    .alias("delete")
    .option("--all", "revoke everything that the user holds")
    .addOption(
      new Option("--organization <org>", "revoke every token of an organisation")
        .argParser(filled)
        .conflicts("all"),
    )
    .addOption(new Option("--everything", "revoke every token there is").conflicts(["all", "organization"]))
    .action(reporting(revoke));

  remote(tokens, "purge", "remove pairs, revoking those still alive")
    .option("--mode <mode>", "refresh (default), access, created or all; each takes pairs only")
    .option("--from <time>", "start of the range; UTC unless it has a zone")
    .option("--to <time>", "end of the range")
    .option("--dry-run", "only count")
    .action(showing(purge, describePurge));

  remote(
    tokens,
    "refresh [token]",
    "spend a refresh token (default: from standard input) and print the new pair",
  ).action(async (argument: string | undefined, options: ConnectionOptions) => {
    const refreshToken = await readToken(argument);
    await show(options, () => anonymous(options, { refreshToken }).refresh(), tokenOrPair);
  });
}
