// The server's refusals name its fields and query parameters. At a terminal, they name what was typed.

import type { Command } from "commander";
import type { TaperClientError } from "../../client/index.js";

/** Any other field has the flag of its own name. */
const FLAGS: Readonly<Record<string, string>> = {
  accessRule: "--allow",
  limitAllow: "--allow",
  extraDeny: "--deny",
  expiresAtTime: "--expires-at",
  allowedIps: "--allowed-ip",
  groups: "--group",
  roles: "--role",
  claims: "--claim",
  tokenVariant: "--variant",
};

/** Fields that are given as an argument, at a prompt or in the environment. */
const NOUNS: Readonly<Record<string, string>> = {
  password: "the password",
  newPassword: "the new password",
  token: "the token",
  refreshToken: "the refresh token",
  identityToken: "the identity token",
  systemName: "the system's name",
  systemNames: "the system's name",
  tokenReferences: "the reference",
  "X-Api-Key": "TAPER_API_KEY",
};

/** These only hold other fields, and the flags are named for those. */
const CONTAINERS = ["list", "pagination", "accessRule"];

/** `usageLimit` gives `--usage-limit`. */
export function flagFor(field: string): string {
  return `--${field.replace(/[A-Z]/g, "-$&").toLowerCase()}`;
}

function nameFor(path: string, command: Command): string | undefined {
  const [outer = "", ...inner] = path.split(".");
  const field = inner.length > 0 && CONTAINERS.includes(outer) ? inner.join(".") : path;
  // It is sent only to tell creating from updating, which the choice of command does here.
  if (field === "resourceVersion") return `; change it with: taper ${command.parent?.name()} update`;
  const flags = [flagFor(field), FLAGS[field]];
  const fitting = command.options.filter(({ long }) => long !== undefined && flags.includes(long));
  const given = fitting.find((option) => command.getOptionValue(option.attributeName()) !== undefined);
  // The rule may come from a role, or be the one that the record has already.
  if (field === "accessRule" && !given && fitting.length > 0) return "the rule";
  return (given ?? fitting[0])?.long ?? (Object.hasOwn(NOUNS, field) ? NOUNS[field] : undefined);
}

/** An older server does not say where its fields are, so its words are shown as they came. */
export function inTermsOf(command: Command, { detail, fields }: TaperClientError): string {
  // With --file, the fields are what was typed.
  if (command.getOptionValue("file") !== undefined) return detail;
  // From the end, so that the earlier places stay right.
  return fields.reduceRight(
    (text, { field, start, end }) =>
      text.slice(0, start) + (nameFor(field, command) ?? text.slice(start, end)) + text.slice(end),
    detail,
  );
}
