import { type Command, InvalidArgumentError } from "commander";
import type * as z from "zod";
import { notice } from "../../runtime/node/observing/log.js";
import { invalid, withErrorPrefix } from "../../support/errors.js";
import { isObject } from "../../support/is-object.js";
import { parseJson } from "../../support/json.js";
import { quote } from "../../support/text.js";
import { ruleAnswer, workloadAnswer } from "../../tools/answers.js";
import { ask } from "../../tools/calls.js";
import { unlessRefused } from "../../tools/refusals.js";
import { type ConnectionOptions, connect, remote } from "../connection/connection.js";
import { collect, filled, qualified, type RuleOptions, withRule } from "../options.js";
import { addDelete, addGet, addList, showRecord } from "./records.js";
import { changesRule, type Emptiable, emptied, NO_DENY, updatedRule } from "./updates.js";

type Claim = readonly [name: string, text: string];

interface CreateOptions extends ConnectionOptions, RuleOptions {
  readonly provider: string;
  readonly claim?: Claim[];
  readonly claims?: string;
  readonly lifetime?: string;
  readonly allowedIp?: string[];
  readonly comment?: string;
  readonly replace?: boolean;
}

type UpdateOptions = Emptiable<Partial<CreateOptions>, "deny" | "audience" | "allowedIp">;

type Workload = z.output<typeof workloadAnswer>;

const WORKLOADS = {
  path: "/workloads",
  deleted: (name: string) => `deleted the workload ${name}, and revoked its tokens`,
  answer: workloadAnswer,
  columns: {
    NAME: "name",
    PROVIDER: "provider",
    LIFETIME: "lifetime",
    CLAIMS: "claims",
    COMMENT: "comment",
    ALLOW: "allow",
    DENY: "deny",
  },
  printed: withPrintedClaims,
  afterShowing: warnAbout,
};

function collectClaim(written: string, earlier: Claim[] = []): Claim[] {
  const [, name, text] = /^([^=]+)=(.*)$/s.exec(written) ?? [];
  if (name === undefined || text === undefined) throw new InvalidArgumentError("It must be <name>=<text>.");
  return [...earlier, [name, filled(text)]];
}

/** A `--claim` is always text, since ids that look like numbers are text on most platforms. */
function claimsOf({ claim = [], claims = "{}" }: Pick<CreateOptions, "claim" | "claims">): object {
  const typed = withErrorPrefix("--claims", () => parseJson(claims));
  if (!isObject(typed)) throw invalid('--claims: must be a JSON object, such as {"runner_id": 7}');
  const texts = [...new Set(claim.map(([name]) => name))].map((name) => {
    if (Object.hasOwn(typed, name)) throw invalid(`the claim ${quote(name)} is in both --claim and --claims`);
    const alternatives = claim.filter(([other]) => other === name).map(([, text]) => text);
    return [name, alternatives.length === 1 ? alternatives[0] : alternatives];
  });
  return { ...typed, ...Object.fromEntries(texts) };
}

/** As JSON, which shows whether a value is text or a number. */
function withPrintedClaims({
  warnings: _,
  ...workload
}: Workload): Omit<Workload, "claims"> & { claims: string } {
  return { ...workload, claims: JSON.stringify(workload.claims) };
}

function warnAbout({ organization, name, warnings = [] }: Workload): void {
  for (const warning of warnings) notice(`warning: ${organization}/${name}: ${warning}`);
}

async function create(name: string, options: CreateOptions): Promise<Workload> {
  const { provider, allow, deny, lifetime, audience, manage, allowedIp: allowedIps, comment } = options;
  const [path, claims] = [`/workloads/${qualified(name)}`, claimsOf(options)];
  if (!allow) throw invalid("give the workload's rights with --allow");
  const client = await connect(options);
  if (!options.replace) {
    // A caller who may not read the workload skips this check. The server lets them replace it only if they may delete it.
    const existing = await unlessRefused(ask(client, workloadAnswer, "GET", path), 403, 404);
    if (existing) throw invalid(`the workload ${name} exists; --replace replaces it, and revokes its tokens`);
  }
  const body = {
    provider,
    claims,
    accessRule: { allow, deny },
    lifetime,
    audience,
    manage,
    allowedIps,
    comment,
  };
  return ask(client, workloadAnswer, "PUT", path, body);
}

/** Claims that are not named stay, since dropping one would let more jobs in. */
async function update(name: string, options: UpdateOptions): Promise<Workload> {
  const { provider, lifetime, comment } = options;
  // An audience rules out managing, so a workload that gets one loses that.
  const manage = options.manage ?? (options.audience ? false : undefined);
  const [path, claims] = [`/workloads/${qualified(name)}`, claimsOf(options)];
  const audience = options.audience === false ? null : options.audience;
  const allowedIps = emptied(options.allowedIp);
  const others = Object.entries({ provider, lifetime, manage, comment, audience, allowedIps }).filter(
    ([, value]) => value !== undefined,
  );
  if (!changesRule(options) && others.length + Object.keys(claims).length === 0)
    throw invalid("give a part to change, such as --allow, --claim or --lifetime");
  const client = await connect(options);
  const current = await ask(client, workloadAnswer.extend({ accessRule: ruleAnswer }), "GET", path);
  return ask(client, workloadAnswer, "PUT", path, {
    ...current,
    ...Object.fromEntries(others),
    claims: { ...current.claims, ...claims },
    accessRule: updatedRule(current.accessRule, options),
  });
}

function withChanges(command: Command): Command {
  return withRule(command)
    .option(
      "--claim <name=text>",
      "a claim that must match; repeat for more, or for alternatives",
      collectClaim,
    )
    .option("--claims <json>", "claims as a JSON object, for numbers, true, false or empty text", filled)
    .option("--lifetime <duration>", "the longest that its tokens last; 1h for a new workload", filled)
    .option("--allowed-ip <address>", "an address or CIDR that may use it; repeat for more", collect)
    .option("--comment <text>", "what the workload is for");
}

export function addWorkloadCommands(program: Command): void {
  const workloads = program
    .command("workload")
    .description("manage workloads: jobs that log in with no secret");
  const provider = ["--provider <name>", "one of the server's identityProviders", filled] as const;

  addList(workloads, WORKLOADS, "list [org]", "list the workloads of one organisation, or of all");
  addGet(workloads, WORKLOADS, "get <org/name>", "show a workload");

  withChanges(remote(workloads, "create <org/name>", "let jobs whose identity has these claims log in"))
    .requiredOption(...provider)
    .option("--replace", "replace a workload of this name, which revokes its tokens")
    .action((name: string, options: CreateOptions) =>
      showRecord(WORKLOADS, options, () => create(name, options)),
    );

  withChanges(
    remote(
      workloads,
      "update <org/name>",
      "replace the given parts and claims of a workload, which revokes its tokens",
    ),
  )
    .option(...provider)
    .option(...NO_DENY)
    .option("--no-allowed-ip", "let jobs come from any address")
    .option("--no-audience", "let its tokens work at any service")
    .action((name: string, options: UpdateOptions) =>
      showRecord(WORKLOADS, options, () => update(name, options)),
    );

  addDelete(workloads, WORKLOADS, "delete <org/name>", "delete a workload and revoke its tokens");
}
