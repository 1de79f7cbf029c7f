// `taper run --upstream`: asks a gateway about its upstreams, and points the command's clients at it.
//
// The gateway is not trusted beyond its own host. It is sent no credential here, it cannot choose the token's
// audience, and the only values that it can have put in a variable are its own URL and the command's token.

import { setTimeout as sleep } from "node:timers/promises";
import type { Command } from "commander";
import { parseUserName } from "../../access/names.js";
import { TaperClient } from "../../client/index.js";
import {
  DISCOVERY_PATH,
  descriptionSchema,
  type UpstreamDescription,
  type Variables,
} from "../../gateway/discovery.js";
import { variable } from "../../runtime/node/job-credentials.js";
import { baseUrl } from "../../settings/values.js";
import { invalid, withErrorPrefix } from "../../support/errors.js";
import { validate } from "../../support/schema.js";
import { quote } from "../../support/text.js";
import { hasStatus } from "../../tools/refusals.js";
import { type ConnectionOptions, savedLoginOf, timeoutOf } from "../connection/connection.js";
import { filled } from "../options.js";
import { savedGatewayFor } from "../saved/gateways.js";
import { askTrusting, type Trusted } from "./gateway-trust.js";

/** Where `taper gateway` listens unless it is told otherwise. */
const DEFAULT_GATEWAY = "http://127.0.0.1:8090";

/** A script may start a gateway and a job together, so a gateway that does not listen yet is waited for. */
const STARTING = { attempts: 50, pauseMs: 100 };

export interface UpstreamOptions extends ConnectionOptions {
  readonly upstream?: string[];
  readonly gateway?: string;
  readonly audience?: string[];
  readonly renew?: boolean;
}

export interface Upstream extends Omit<UpstreamDescription, "variables" | "allVariables"> {
  readonly name: string;
  readonly variables: Variables;
  /** The private CA that signed the gateway's certificate, in PEM. */
  readonly ca: string[] | undefined;
}

export interface Gateway {
  /** Undefined if the run has nothing to do with a gateway. */
  readonly url: string | undefined;
  readonly upstreams: readonly Upstream[];
}

/** A nested run keeps the upstreams of the run around it, unless it says where else its token is for. */
function namesOf({ upstream, audience }: UpstreamOptions): string[] {
  const inherited = audience ? undefined : process.env.TAPER_UPSTREAMS?.split(",").filter(Boolean);
  const names = [...new Set((upstream ?? inherited ?? []).map((name) => name.trim()))];
  const wrong = names.find((name) => !parseUserName(name));
  if (wrong !== undefined) throw invalid(`--upstream: ${quote(wrong)} must be <org>/<name>`);
  return names;
}

function checked(name: string, gateway: string, { answer, ca }: Trusted<unknown>): Upstream {
  const { allVariables, ...description } = validate(descriptionSchema, answer);
  const audience = `${gateway}/upstreams/${name}`;
  if (description.audience !== audience) {
    throw invalid(
      `its URL is ${quote(description.audience)} and not ${audience}; make --gateway and the gateway's --public-url agree`,
    );
  }
  const url = baseUrl(description.url);
  const onOwnPort = Object.assign(new URL(gateway), { port: new URL(url).port }).origin;
  if (url !== audience && url !== onOwnPort) throw invalid(`its URL ${quote(url)} is not at the gateway`);
  const gitUrl = description.gitUrl === undefined ? undefined : baseUrl(description.gitUrl);
  const variables = allVariables ?? description.variables ?? { url: [], token: [], unset: [] };
  return { ...description, name, url, gitUrl, variables, ca };
}

function isNotListening(error: unknown): boolean {
  return error instanceof Error && (Object(error).code === "ECONNREFUSED" || isNotListening(error.cause));
}

async function onceListening<T>(ask: () => Promise<T>): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await ask();
    } catch (error) {
      if (attempt === STARTING.attempts || !isNotListening(error)) throw error;
    }
    await sleep(STARTING.pauseMs);
  }
}

async function describe(name: string, gateway: string, options: UpstreamOptions): Promise<Upstream> {
  const asking = askTrusting(gateway, options, (exchange) => {
    const client = new TaperClient({ url: gateway, timeoutMs: timeoutOf(options), exchange });
    return onceListening(() => client.request("GET", `${DISCOVERY_PATH}/${name}`));
  });
  const answer = await asking.catch((cause: unknown) => {
    if (hasStatus(cause, 404)) throw invalid(`the gateway at ${gateway} has no upstream ${name}`);
    throw new Error(`the gateway at ${gateway} did not describe ${name}; see --gateway`, { cause });
  });
  return withErrorPrefix(`the upstream ${name}`, () => checked(name, gateway, answer));
}

function assertNoSharedUrlVariable(upstreams: readonly Upstream[]): void {
  for (const { name, variables } of upstreams) {
    for (const shared of variables.url) {
      const first = upstreams.find((other) => other.variables.url.includes(shared));
      if (first && first.name !== name)
        throw invalid(`${first.name} and ${name} both set ${shared}, so a command can have only one of them`);
    }
  }
}

export function withGateway(command: Command): Command {
  const help = `the gateway; default TAPER_GATEWAY, then the saved login's, then ${DEFAULT_GATEWAY}`;
  return command.option("--gateway <url>", help, filled);
}

function savedGatewayOf(options: ConnectionOptions): string | undefined {
  const login = savedLoginOf(options);
  return login && savedGatewayFor(login.url);
}

export function gatewayUrlOf(options: UpstreamOptions): string {
  const given = options.gateway ?? variable(process.env, "TAPER_GATEWAY") ?? savedGatewayOf(options);
  return withErrorPrefix("the gateway's URL", () => baseUrl(given ?? DEFAULT_GATEWAY));
}

export async function findGateway(options: UpstreamOptions): Promise<Gateway> {
  const names = namesOf(options);
  if (names.length === 0)
    return { url: options.gateway ?? process.env.TAPER_GATEWAY ?? savedGatewayOf(options), upstreams: [] };
  const url = gatewayUrlOf(options);
  if (options.renew) {
    throw invalid(
      `--renew cannot go with --upstream, since a client reads its key only once. Give --expires-in for the whole job; or, if the job reads TAPER_TOKEN_FILE for each request, use --renew --audience ${url}/upstreams/${names[0]}`,
    );
  }
  const upstreams = await Promise.all(names.map((name) => describe(name, url, options)));
  assertNoSharedUrlVariable(upstreams);
  return { url, upstreams };
}

/** The upstreams' audiences, beside any that `--audience` gives. */
export function audiencesOf(
  { audience = [] }: UpstreamOptions,
  { upstreams }: Gateway,
): string[] | undefined {
  const all = [...audience, ...upstreams.map((upstream) => upstream.audience)];
  return all.length > 0 ? all : undefined;
}

/** The variables that may hold an upstream's real key. */
export function keyVariables({ upstreams }: Gateway): string[] {
  return upstreams.flatMap(({ variables }) => [...variables.token, ...variables.unset]);
}

export function gatewayVariables({ url, upstreams }: Gateway, token: string): NodeJS.ProcessEnv {
  const env: NodeJS.ProcessEnv = { TAPER_GATEWAY: url };
  if (upstreams.length > 0) env.TAPER_UPSTREAMS = upstreams.map(({ name }) => name).join();
  for (const upstream of upstreams) {
    for (const name of upstream.variables.url) env[name] = upstream.url;
    for (const name of upstream.variables.token) env[name] = token;
  }
  return env;
}
