// The options that both modes take.

import type { Network } from "../access/address.js";
import { type Checkpoint, parseAudience, parseOrganizations } from "../access/audience.js";
import { parseEntries } from "../access/rules/entry.js";
import type { Rule } from "../access/rules/rule.js";
import type { SettingOptions } from "../settings/load.js";
import { flag, list, networks, pathSegments, type Reader, text, toRaw } from "../settings/values.js";
import { type Clock, systemClock } from "../support/clock.js";
import { invalid, withErrorPrefix } from "../support/errors.js";

export interface CommonOptions extends Pick<SettingOptions, "trustedProxies" | "pathPrefix"> {
  /** This service's name. A credential that is meant for other services is refused. */
  readonly audience?: string | undefined;
  /** Refuse also a credential that names no audience. */
  readonly requireAudience?: boolean | undefined;
  /** Refuse the callers of every other organisation, whatever their rules allow. */
  readonly organizations?: string | readonly string[] | undefined;
  /** Entries for requests that need no credentials, such as `read:/healthz`. Their handler has no principal. */
  readonly public?: string | readonly string[] | undefined;
  /** Let CORS preflights through to the handler, with no principal. */
  readonly allowPreflight?: boolean | undefined;
  /** Log each allowed request as a line of JSON: with `console.log`, or with this function. */
  readonly logRequests?: boolean | ((line: string) => void) | undefined;
  readonly clock?: Clock;
}

export interface Common {
  readonly trustedProxies: readonly Network[];
  readonly pathPrefix: readonly string[];
  readonly checkpoint: Checkpoint;
  readonly publicRule: Rule | undefined;
  readonly allowPreflight: boolean;
  readonly log: ((line: string) => void) | undefined;
  readonly clock: Clock;
}

export type ModeOptions<Options> = Options extends unknown ? Omit<Options, keyof CommonOptions> : never;

export function readOption<T>(name: string, value: unknown, reader: Reader<T>): T | undefined {
  return withErrorPrefix(name, () => {
    const raw = toRaw(value);
    return raw === undefined ? undefined : reader(raw);
  });
}

function oneAudience(written: unknown): string | undefined {
  if (written === undefined || written === null) return undefined;
  if (typeof written !== "string") throw invalid("audience: a guard has one name, given as text");
  return withErrorPrefix("audience", () => parseAudience(text(written)));
}

function logOf(logRequests: CommonOptions["logRequests"]): Common["log"] {
  if (typeof logRequests === "function") return logRequests;
  return readOption("logRequests", logRequests, flag) ? (line) => console.log(line) : undefined;
}

/** Splits `options` into what every guard has, and what is left for its mode. */
export function readOptions<Options extends CommonOptions>(options: Options): [Common, ModeOptions<Options>] {
  const {
    trustedProxies,
    pathPrefix,
    audience,
    requireAudience,
    organizations,
    public: open,
    allowPreflight,
    logRequests,
    clock,
    ...rest
  } = options;
  const checkpoint = {
    audience: oneAudience(audience),
    requireAudience: readOption("requireAudience", requireAudience, flag),
    organizations: readOption("organizations", organizations, (raw) => parseOrganizations(list(raw))),
  };
  if (checkpoint.requireAudience && checkpoint.audience === undefined)
    throw invalid("requireAudience needs audience, or every credential would be refused");
  const common = {
    trustedProxies: readOption("trustedProxies", trustedProxies, networks) ?? [],
    pathPrefix: readOption("pathPrefix", pathPrefix, pathSegments) ?? [],
    checkpoint,
    publicRule: readOption("public", open, (raw) => ({ allow: parseEntries(list(raw), "allow"), deny: [] })),
    allowPreflight: readOption("allowPreflight", allowPreflight, flag) ?? false,
    log: logOf(logRequests),
    clock: clock ?? systemClock,
  };
  return [common, rest as ModeOptions<Options>];
}
