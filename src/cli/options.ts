// Options that several commands share.

import { type Command, InvalidArgumentError, type Option } from "commander";
import type { BindingRequest } from "../access/bindings/binding.js";
import { BINDINGS, type Bindings } from "../access/bindings/definitions.js";
import { isSubject, parseUserName, SUBJECT_FORMS } from "../access/names.js";
import { parseLifetime } from "../access/time.js";
import type { Narrowing } from "../client/index.js";
import { invalid, messageOf } from "../support/errors.js";
import { quote } from "../support/text.js";

/** An unset shell variable must not pass for "no restriction". */
export function filled(value: string): string {
  if (value.trim() === "") throw new InvalidArgumentError("It is empty.");
  return value;
}

/** For an option that may be repeated, or given a list separated by commas. */
export function collect(value: string, earlier: string[] | false = []): string[] {
  return [...(earlier || []), ...value.split(",").map(filled)];
}

/** Entries may also stand on lines of their own, as `taper rule learn` prints them. YAML may fold those into spaces. */
function collectEntries(value: string, earlier?: string[] | false): string[] {
  return collect(value.trim().replace(/(?<![,\s])\s+(?=(read|write|delete|all):)/gi, ","), earlier);
}

/** An empty allow list is safe, since it gives no rights. */
function collectOrNone(value: string, earlier: string[] = []): string[] {
  return value === "" ? earlier : collectEntries(value, earlier);
}

/** Whether an option may be repeated. */
export function isList({ parseArg }: Option): boolean {
  return [collect, collectEntries, collectOrNone].some((parser) => parser === parseArg);
}

export function wholeNumber(value: string): number {
  if (!/^\d+$/.test(value)) throw new InvalidArgumentError("It must be a whole number.");
  return Number(value);
}

/** Parses a duration such as `1h30m` into seconds. */
export function duration(value: string): number {
  try {
    return parseLifetime(value);
  } catch (error) {
    throw new InvalidArgumentError(messageOf(error));
  }
}

/** `<org>/<name>`, checked so that it cannot steer the request to another path. */
export function qualified(text: string): string {
  if (!parseUserName(text))
    throw invalid(`${quote(text)} must be <org>/<name>, each of letters, digits and ._@-`);
  return text;
}

/** The subject of a user, an API key or a workload, checked likewise. */
export function assertSubject(text: string): void {
  if (!isSubject(text)) throw invalid(`${quote(text)} must be ${SUBJECT_FORMS}`);
}

export function organization(text: string): string {
  if (!parseUserName(`${text}/x`)) throw invalid(`${quote(text)} is not the name of an organisation`);
  return text;
}

/** The path that lists one organisation's records or, without `org`, those of all. */
export function listPath(collection: string, org: string | undefined): string {
  return org === undefined ? collection : `${collection}/${organization(org)}`;
}

export function withCrossing(command: Command): Command {
  return command.option("--allow-cross-organization-access", "permit rights outside its organisation");
}

export function withOutput(command: Command): Command {
  return command
    .option("--json", "print JSON")
    .option("-o, --output <file>", "write to a file, with mode 0600");
}

export interface RuleOptions {
  readonly allow?: string[];
  readonly deny?: string[];
  /** Undefined with neither flag. It is then not sent, since an older server refuses the field. */
  readonly manage?: boolean;
  readonly audience?: string[];
}

export function withEntries(command: Command): Command {
  return command
    .option("--allow <entry>", "an allow entry; repeat for more, or give '' for none", collectOrNone)
    .option("--deny <entry>", "a deny entry; repeat for more", collectEntries);
}

function withBindingFlags(command: Command, names: readonly (keyof Bindings)[]): Command {
  for (const name of names) {
    const flags: BindingRequest<unknown>["flags"] = BINDINGS[name].request?.flags ?? [];
    for (const { syntax, help, repeats } of flags) {
      if (repeats) command.option(syntax, help, collect);
      else command.option(syntax, help);
    }
  }
  return command;
}

export function withAudience(command: Command): Command {
  return withBindingFlags(command, ["audience"]);
}

/** The flags for the rights of a user, key or workload: its entries, its audience, and whether it may manage. */
export function withRule(command: Command): Command {
  return withBindingFlags(withEntries(command), ["audience", "manage"]);
}

export interface ExpiryOptions {
  readonly expiresIn?: string;
  readonly expiresAt?: string;
}

export function withExpiry(command: Command): Command {
  return command
    .option("--expires-in <duration>", "such as 45s, 1h30m or 2d", filled)
    .option("--expires-at <time>", "ISO 8601, with a zone", filled);
}

/** The client's `Narrowing` must have each of these, or this does not compile. */
const BINDING_FIELDS = Object.values(BINDINGS).flatMap(({ request }) => (request ? [request.field] : []));

export interface NarrowingOptions
  extends Pick<RuleOptions, "allow" | "deny">,
    ExpiryOptions,
    Readonly<Pick<Narrowing, Exclude<(typeof BINDING_FIELDS)[number], "audience"> | "label" | "usageLimit">> {
  readonly audience?: string[];
}

export function withNarrowing(command: Command): Command {
  return withExpiry(withBindingFlags(withEntries(command), Object.keys(BINDINGS) as (keyof Bindings)[]))
    .option("--label <text>", "a name for the token, such as its job's, which the audit log shows")
    .option("--usage-limit <count>", "how many allowed requests the token is good for", wholeNumber);
}

export function narrowingOf(options: NarrowingOptions): Narrowing {
  const { allow, deny, expiresIn, expiresAt, usageLimit, label } = options;
  return {
    limitAllow: allow,
    extraDeny: deny,
    expiresIn,
    expiresAtTime: expiresAt,
    usageLimit,
    label,
    ...Object.fromEntries(BINDING_FIELDS.map((field) => [field, options[field]])),
  };
}
