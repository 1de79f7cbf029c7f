export const NAME = /^[A-Za-z0-9][\w.@-]{0,62}$/;

export interface QualifiedName {
  readonly organization: string;
  readonly name: string;
}

export const ADMIN: QualifiedName = { organization: "system", name: "admin" };

export function subjectOf({ organization, name }: QualifiedName): string {
  return `${organization}/${name}`;
}

/** The subject of an API key that works alone. No user's name has a colon. */
export function keySubjectOf({ organization, name }: QualifiedName): string {
  return `${organization}/key:${name}`;
}

/** The subject of a workload's tokens. */
export function workloadSubjectOf({ organization, name }: QualifiedName): string {
  return `${organization}/workload:${name}`;
}

export function splitSubject(subject: string): QualifiedName {
  const slash = subject.indexOf("/");
  return { organization: subject.slice(0, Math.max(slash, 0)), name: subject.slice(slash + 1) };
}

/** Undefined unless `text` is `<org>/<user>`. */
export function parseUserName(text: string): QualifiedName | undefined {
  const user = splitSubject(text);
  return NAME.test(user.organization) && NAME.test(user.name) ? user : undefined;
}

export const SUBJECT_FORMS = "<org>/<user>, <org>/key:<name> or <org>/workload:<name>";

export function isSubject(text: string): boolean {
  return parseUserName(text.replace(/\/(key|workload):/, "/")) !== undefined;
}
