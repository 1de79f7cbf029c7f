// A credential with an audience works only at the services that it names, so none of them can replay it elsewhere.

import { invalid } from "../support/errors.js";
import { quote } from "../support/text.js";
import { NAME, splitSubject } from "./names.js";

export const MOST_AUDIENCES = 32;

const LONGEST = 255;
const NAME_OR_URI = /^(?:[A-Za-z0-9][\w.@-]*|[A-Za-z][A-Za-z0-9+.-]*:[\w.~:/?[\]@!$&'()*+;=%-]+)$/;

/** A place where a credential is checked for a service: a guard, or a proxy's route. */
export interface Checkpoint {
  readonly audience?: string | undefined;
  /** Whether a credential that has no audience is refused too. */
  readonly requireAudience?: boolean | undefined;
  /** Whose callers it admits. An organisation's scopes can match another's paths, as `all:orders` does /v1/orders. */
  readonly organizations?: readonly string[] | undefined;
}

/** Audiences are compared exactly as written. */
export function parseAudience(written: string): string {
  const text = written.trim();
  if (text.length <= LONGEST && NAME_OR_URI.test(text)) return text;
  throw invalid(
    `${quote(written)} must be a name, or a URI with no fragment or comma, of at most ${LONGEST} characters`,
  );
}

export function describeAudiences(audiences: readonly string[]): string {
  return audiences.map(quote).join(" or ");
}

/** Why the checkpoint refuses a credential that has the audiences `bound`, or undefined if it accepts it. */
export function audienceRefusal(
  bound: readonly string[] | undefined,
  { audience, requireAudience }: Checkpoint,
): string | undefined {
  if (bound ? audience !== undefined && bound.includes(audience) : !requireAudience) return undefined;
  const has = bound ? `is for the audience ${describeAudiences(bound)}` : "has no audience";
  return `the credential ${has}, and this check ${audience === undefined ? "names none" : `is for ${quote(audience)}`}`;
}

export function parseOrganizations(names: readonly string[]): readonly string[] {
  if (names.length === 0) throw invalid("must name an organisation, or every caller would be refused");
  const wrong = names.find((name) => !NAME.test(name));
  if (wrong !== undefined) throw invalid(`${quote(wrong)} is not the name of an organisation`);
  return names;
}

/** Why `subject` is not admitted at the checkpoint, if it is not. */
export function organizationRefusal(subject: string, { organizations }: Checkpoint): string | undefined {
  if (!organizations) return undefined;
  const { organization } = splitSubject(subject);
  if (organizations.includes(organization)) return undefined;
  return `this service does not admit callers of the organisation ${quote(organization)}`;
}
