// The server's refusals name its fields and query parameters. At a terminal, they name what was typed.

import type { Command } from "commander";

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

/** Fields that are given as an argument or at a prompt. */
const NOUNS: Readonly<Record<string, string>> = {
  password: "the password",
  newPassword: "the new password",
  token: "the token",
  refreshToken: "the refresh token",
  identityToken: "the identity token",
  systemName: "the system's name",
  systemNames: "the system's name",
  tokenReferences: "the reference",
};

/** A field whose name is also an ordinary word, such as `from`, is recognised by the phrase that it stands in. */
const PHRASES: readonly (readonly [RegExp, string])[] = [
  [/\?allowCrossOrganizationAccess=true/, "--allow-cross-organization-access"],
  [/^the key's accessRule/, "the key's rule"],
  [/\?unbound=true/, "--unbound"],
  [/an update needs its current resourceVersion/, "change it with: taper user update"],
  [/^the role \S+ already exists$/, "$&; change it with: taper role update"],
  [/; leave out resourceVersion to create it/, ""],
  [/^refresh(?= needs)|(?<=usageLimit or )refresh/, "--refresh"],
  [/^the mode (?=\w+ (needs|takes))/, "--mode "],
  [/from, to or both/, "--from, --to or both"],
  [/^from is later than to/, "--from is later than --to"],
  [/^the page size/, "--size"],
  [/^manage: cannot be true/, "--manage: cannot be given"],
  [/\bX-Api-Key\b/, "TAPER_API_KEY"],
];

/** Such as `list[0].target: ` or `accessRule.deny[2]: `. */
const LEADING_FIELD =
  /^(?:list\[0\]\.|pagination\.|accessRule\.)?(\w+)(?:\[\d+\])?(?=: | goes beyond| must )/;
const CAMEL_CASE_WORD = /(?<!\S)[a-z]+(?:[A-Z][a-z]*)+(?=[,;:]?(?: |$))/g;

/** `usageLimit` gives `--usage-limit`. */
export function flagFor(field: string): string {
  return `--${field.replace(/[A-Z]/g, "-$&").toLowerCase()}`;
}

function nameFor(field: string, command: Command): string | undefined {
  const flags = [flagFor(field), FLAGS[field]];
  const fitting = command.options.filter(({ long }) => long !== undefined && flags.includes(long));
  const given = fitting.find((option) => command.getOptionValue(option.attributeName()) !== undefined);
  // The rule may come from a role, or be the one that the record has already.
  if (field === "accessRule" && !given && fitting.length > 0) return "the rule";
  return (given ?? fitting[0])?.long ?? (Object.hasOwn(NOUNS, field) ? NOUNS[field] : undefined);
}

export function inTermsOf(command: Command, detail: string): string {
  // With --file, the fields are what was typed.
  if (command.getOptionValue("file") !== undefined) return detail;
  // The user's own text comes in quotes, and stays as it is.
  const pieces = detail.split(/((?<!\w)'[^']*')/);
  const reworded = pieces.map((piece, index) => {
    if (index % 2 === 1) return piece;
    const phrased = PHRASES.reduce((text, [phrase, words]) => text.replace(phrase, words), piece);
    const led =
      index > 0
        ? phrased
        : phrased.replace(LEADING_FIELD, (whole, field: string) => nameFor(field, command) ?? whole);
    return led.replace(CAMEL_CASE_WORD, (word) => nameFor(word, command) ?? word);
  });
  return reworded.join("");
}
