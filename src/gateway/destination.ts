// The fields of an upstream that say where a request goes, and with what: `url`, `header`, `headers` and the secret's.

import * as z from "zod";
import { foldedName } from "../guard/protocols/headers.js";
import { isLoopback } from "../settings/identity-providers.js";
import { invalid } from "../support/errors.js";
import { via } from "../support/schema.js";
import {
  type Additions,
  additionsOf,
  checkedTemplate,
  type HeaderTemplate,
  holdsSecret,
  PLACEHOLDER,
  slipInTemplate,
} from "./additions.js";
import { assertNoOverride } from "./fields.js";
import { isFixable, isForwardable } from "./request.js";
import {
  FieldError,
  type SecretResources,
  secretFields,
  sourceIdentity,
  sourceOf,
  type Warn,
} from "./secrets/schema.js";
import type { SecretSource } from "./secrets/source.js";

export interface Destination {
  /** With no query, so that it holds no secret. */
  readonly url: URL;
  readonly additions: Additions;
  readonly source: SecretSource | undefined;
  /** It stays the same over a reload only if a secret that was fetched before would still do. */
  readonly sourceIdentity: string;
}

const BEARER: HeaderTemplate = { name: "authorization", value: `Bearer ${PLACEHOLDER}` };
/** GitHub's git server takes an installation token only as this user's password. */
const GITHUB_GIT: HeaderTemplate = { name: "authorization", value: `Basic x-access-token:${PLACEHOLDER}` };
const NEEDS_SECRET = "needs secretFile or secretVariable, or secretCommand";

function readUrl(written: string): URL {
  const url = URL.canParse(written) ? new URL(written) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.hash || url.username || url.password)
    throw invalid("must be an http or https URL with no credentials or fragment");
  assertNoOverride(checkedTemplate(url.search.slice(1).replaceAll("%20", " ")));
  return url;
}

/** No message quotes it, since the secret itself may have been written there. */
export function readHeaderTemplate(written: string): HeaderTemplate {
  const [, name = "", value = ""] = /^([\w-]+): *([ -~]+)$/.exec(written.trim()) ?? [];
  if (!holdsSecret(value)) throw invalid(`must be like "X-Api-Key: ${PLACEHOLDER}"`);
  if (!isForwardable(name.toLowerCase())) throw invalid("that header cannot carry a secret");
  return { name: name.toLowerCase(), value };
}

function readHeaders(written: Record<string, string>): HeaderTemplate[] {
  return Object.entries(written).map(([given, value]) => {
    const name = given.toLowerCase();
    if (!/^[a-z][\w.-]*$/.test(name)) throw invalid("a name must be of letters, digits and ._-");
    if (!isFixable(name))
      throw invalid(`${given} cannot be fixed, since the gateway sets it or judges by it`);
    return { name, value: value.trim() };
  });
}

const headerValue = z
  .string({
    error: ({ input }) =>
      input instanceof Object ? `must be text; put ${PLACEHOLDER} in quotes` : undefined,
  })
  .regex(/^[ -~]*$/, "must be one line of printable ASCII")
  .transform(via(checkedTemplate));

export const destinationFields = {
  url: z.string().transform(via(readUrl)),
  ...secretFields,
  header: z.string().transform(via(readHeaderTemplate)).optional(),
  headers: z
    .record(z.string(), headerValue, { error: "must be a map, such as { X-Team: shop }" })
    .transform(via(readHeaders))
    .optional(),
};

type Written = z.output<z.ZodObject<typeof destinationFields>> & {
  readonly protocol: string;
  readonly caFile?: string[] | undefined;
};

export function destinationOf(written: Written, resources: SecretResources, warn: Warn): Destination {
  const { header, headers = [] } = written;
  const url = new URL(written.url.origin + written.url.pathname);
  const query = written.url.search.slice(1);
  const source = sourceOf(written, resources, warn);
  const [placed] =
    Object.entries({
      header: header?.value ?? "",
      headers: headers.map(({ value }) => value).join("\n"),
      url: query,
    }).find(([, template]) => holdsSecret(template)) ?? [];
  if (placed && !source)
    throw new FieldError(placed, placed === "header" ? NEEDS_SECRET : `${PLACEHOLDER} ${NEEDS_SECRET}`);
  if (source && url.protocol !== "https:" && !isLoopback(url))
    throw new FieldError(
      "url",
      "must be https unless it is on loopback, or the secret would travel in the clear",
    );
  if (query !== "" && written.protocol === "git")
    throw new FieldError("url", "cannot have a query, since git's own must be the only one");

  // These two are not refused, since a key may really start with $, and a path may really have braces.
  const slip = header && slipInTemplate(header.value);
  if (slip) warn("header", slip);
  if (/%7B(%20)*secret/i.test(url.pathname))
    warn("url", `${PLACEHOLDER} is replaced in the query, and not in the path`);

  const usual = written.githubApp && written.protocol === "git" ? GITHUB_GIT : BEARER;
  const carrier = header ?? (source && !placed ? usual : undefined);
  const additions = additionsOf(query, carrier ? [...headers, carrier] : headers);
  const repeated = additions.headers.find(
    ({ name }, at) => additions.headerNames.indexOf(foldedName(name)) < at,
  );
  if (repeated)
    throw new FieldError(
      "headers",
      `${repeated.name} ${repeated === carrier ? "already carries the secret" : "is given twice"}`,
    );
  return { url, additions, source, sourceIdentity: sourceIdentity(written) };
}
