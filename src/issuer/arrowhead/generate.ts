// Service tokens are judged by users' ordinary rules, and descend from whoever asked for them.

import { beyondRule } from "../../access/containment/excess.js";
import { parseUserName, type QualifiedName, splitSubject, subjectOf } from "../../access/names.js";
import { narrow, refuseUseLimited, type Timing } from "../../access/narrow.js";
import { decide } from "../../access/rules/decide.js";
import { parseEntry } from "../../access/rules/entry.js";
import { countSegments, NO_RIGHTS, parseRuleAsync, type Rule } from "../../access/rules/rule.js";
import type { ServiceTokenRow } from "../../store/tables.js";
import { fingerprint, newId } from "../../support/bytes.js";
import { withErrorPrefixAsync } from "../../support/errors.js";
import { mapInSlices, paced, slicesOf, yieldToEventLoop } from "../../support/scheduler.js";
import type { Caller } from "../authentication/caller.js";
import { refusalOf } from "../authentication/token-checks.js";
import { boundAddress, organizationOf } from "../authorization/authorize.js";
import { storeForTokens } from "../authorization/quotas.js";
import { type Issuer, requireStore, timingOf } from "../issuer.js";
import { type ConsumerStanding, encodeParties } from "./lineage.js";
import { encryptFor, findProviderKeys } from "./provider-keys.js";
import { signingKeyOf } from "./signing-key.js";
import { isSigned, type ServiceTokenDraft, tokenText } from "./variants.js";
import { LOCAL_CLOUD, type ServiceTokenRequest, TYPE_BY_VARIANT } from "./vocabulary.js";

export const SERVICE_TOKENS = "a service token";

/** At most 4.3 MB of rules in one read, and few enough reads for the 50 that a Worker on the free plan may make. */
const CONSUMERS_AT_ONCE = 32;
/** The work of drafting one token, in the steps of the scheduler. */
const STEPS_PER_ITEM = 300;

export interface Generated {
  readonly row: ServiceTokenRow;
  readonly token: string;
}

interface Rejection {
  readonly index: number;
  readonly item: ServiceTokenRequest;
  readonly reason: string;
}

/** A service token is checked by its provider, so it can carry neither an address nor a shared count. */
export function assertMayDelegate(caller: Caller): void {
  refuseUseLimited(caller.grant);
  if (boundAddress(caller) === undefined) return;
  throw refusalOf(
    caller.grant,
    "denied",
    "a token bound to an address cannot obtain a service token, which has no binding",
  );
}

function consumerOf({ consumerCloud, consumer }: ServiceTokenRequest, localCloud: string): QualifiedName {
  return {
    organization: consumerCloud === LOCAL_CLOUD ? localCloud : consumerCloud.replace("|", "."),
    name: consumer,
  };
}

/** The resource on which the consumer needs `read`. With no scope or `*`, that is all of the target. */
function resourceOf(
  { targetType, provider, target, scope }: ServiceTokenRequest,
  localCloud: string,
): string {
  return `/${targetType === "EVENT_TYPE" ? "events" : "services"}/${localCloud}/${provider}/${target}/${scope ?? "*"}`;
}

async function mayConsume(rule: Rule, resource: string): Promise<boolean> {
  if (!resource.endsWith("*")) return decide(rule, { method: "GET", path: resource }).allowed;
  return !(await beyondRule({ allow: [parseEntry(`read:${resource}`, "allow")], deny: [] }, rule));
}

/** The same whether the user is missing or lacks the right, so that it tells nothing of another organisation's users. */
function reasonAgainst(item: ServiceTokenRequest, localCloud: string): string {
  const subject = subjectOf(consumerOf(item, localCloud));
  return `${subject} is not a user whose rule allows read on ${resourceOf(item, localCloud)}`;
}

async function draftToken(
  issuer: Issuer,
  caller: Caller,
  item: ServiceTokenRequest,
  timing: Timing,
  consumer?: ConsumerStanding,
): Promise<ServiceTokenDraft> {
  const organization = organizationOf(caller);
  const counted = item.tokenVariant === "USAGE_LIMITED_TOKEN_AUTH";
  const wish = { expiresAtTime: item.expiresAt, expiresIn: counted ? timing.maxLifetime : undefined };
  const { expiresAt, lineage } = await narrow(caller.grant, wish, timing);
  return {
    reference: newId(),
    organization,
    requester: splitSubject(caller.grant.subject).name,
    tokenType: TYPE_BY_VARIANT[item.tokenVariant],
    variant: item.tokenVariant,
    consumerCloud: item.consumerCloud,
    consumerOrganization: consumerOf(item, organization).organization,
    consumer: item.consumer,
    provider: item.provider,
    targetType: item.targetType,
    target: item.target,
    scope: item.scope ?? null,
    lineage: encodeParties(lineage, consumer),
    usageLimit: counted ? (item.usageLimit ?? issuer.settings.serviceTokenUsageLimit) : null,
    createdAt: timing.now,
    expiresAt,
  };
}

async function issueAll(
  issuer: Issuer,
  caller: Caller,
  drafts: readonly ServiceTokenDraft[],
): Promise<Generated[]> {
  const selfContained = drafts.filter(({ tokenType }) => tokenType === "SELF_CONTAINED_TOKEN");
  const keys = await findProviderKeys(
    issuer,
    caller,
    selfContained.map(({ provider }) => provider),
  );
  const signer = selfContained.some(({ variant }) => isSigned(variant))
    ? { issuer: issuer.settings.serviceTokenIssuer ?? issuer.url ?? "taper", key: await signingKeyOf(issuer) }
    : undefined;
  const generated = await mapInSlices(drafts, async (draft) => {
    const plain = await tokenText(draft, signer);
    const key = draft.tokenType === "SELF_CONTAINED_TOKEN" && keys.get(draft.provider);
    const token = key ? await encryptFor(key, plain) : plain;
    return { row: { ...draft, hash: fingerprint(token) }, token };
  });
  const { serviceTokens } = storeForTokens(issuer, organizationOf(caller), generated.length);
  await serviceTokens.create(generated.map(({ row }) => row));
  await mapInSlices(drafts, (row) =>
    issuer.observer.audit({
      event: "issued",
      what: "service",
      subject: caller.grant.subject,
      tokenId: row.reference,
      parentId: caller.grant.id,
      address: caller.address?.text,
      target: `${row.consumerOrganization}/${row.consumer}`,
      keyId: caller.grant.bindings.key,
      pairId: caller.grant.bindings.pair,
      expiresAt: row.expiresAt,
      generation: caller.grant.lineage.generation,
    }),
  );
  return generated;
}

/** Whether one item's consumer may have the token, and their credential id if they are a user. */
interface Authorization {
  readonly permitted: boolean;
  readonly credentialId: string | undefined;
}

/** Gives a result for each item, in order. It reads the consumers a few at a time, and holds one parsed rule at a time. */
async function judgeConsumers(
  issuer: Issuer,
  localCloud: string,
  items: readonly ServiceTokenRequest[],
  unbound: boolean,
): Promise<Authorization[]> {
  const { users } = requireStore(issuer, SERVICE_TOKENS);
  const itemsByConsumer = new Map<string, { index: number; resource: string }[]>();
  for (const [index, item] of items.entries()) {
    const subject = subjectOf(consumerOf(item, localCloud));
    const own = itemsByConsumer.get(subject) ?? [];
    own.push({ index, resource: resourceOf(item, localCloud) });
    itemsByConsumer.set(subject, own);
  }
  const authorizations = new Array<Authorization>(items.length);
  await paced(async (spend) => {
    for await (const batch of slicesOf([...itemsByConsumer], CONSUMERS_AT_ONCE)) {
      const consumers = await users.findMany(batch.map(([subject]) => splitSubject(subject)));
      // A read can return megabytes, so it gets a tick of the event loop to itself.
      if (itemsByConsumer.size > 1) await yieldToEventLoop();
      for (const [subject, own] of batch) {
        const consumer = consumers.get(subject);
        const rule = consumer && !unbound ? await parseRuleAsync(consumer.accessRule) : NO_RIGHTS;
        const steps = 2 * (countSegments(rule.allow) + countSegments(rule.deny));
        for (const { index, resource } of own) {
          await spend(steps);
          const permitted = unbound || (await mayConsume(rule, resource));
          authorizations[index] = { permitted, credentialId: consumer?.credentialId };
        }
      }
    }
  });
  return authorizations;
}

/** Stores all that are permitted or none. `unbound` skips the consumers' rules. */
export async function generateForConsumers(
  issuer: Issuer,
  caller: Caller,
  items: readonly ServiceTokenRequest[],
  unbound: boolean,
): Promise<{ generated: Generated[]; rejected: Rejection[] }> {
  const localCloud = organizationOf(caller);
  // Read before the consumers, so that a change to one after they were judged has a higher generation, and ends their
  // new tokens too.
  const generation = await requireStore(issuer, SERVICE_TOKENS).revocations.generation();
  const authorizations = await judgeConsumers(issuer, localCloud, items, unbound);
  // Read after judging, so that a slow batch takes nothing from the tokens' lifetime.
  const timing = timingOf(issuer, issuer.settings.serviceTokenLifetime);
  const permitted: ServiceTokenDraft[] = [];
  const rejected: Rejection[] = [];
  await paced(async (spend) => {
    for (const [index, item] of items.entries()) {
      await spend(STEPS_PER_ITEM);
      const authorization = authorizations[index];
      const draft = await withErrorPrefixAsync(
        `list[${index}]`,
        draftToken(issuer, caller, item, timing, { credentialId: authorization?.credentialId, generation }),
      );
      if (authorization?.permitted) permitted.push(draft);
      else rejected.push({ index, item, reason: reasonAgainst(item, localCloud) });
    }
  });
  return { generated: await issueAll(issuer, caller, permitted), rejected };
}

/** The caller is the consumer, and is judged by the credential that it presented. */
export async function generateForSelf(
  issuer: Issuer,
  caller: Caller,
  request: Omit<ServiceTokenRequest, "consumer" | "consumerCloud">,
): Promise<Generated> {
  requireStore(issuer, SERVICE_TOKENS);
  const { grant } = caller;
  const user = parseUserName(grant.subject);
  if (!user)
    throw refusalOf(grant, "denied", "an API key alone is no consumer; log in as the consumer's user");
  const item = { ...request, consumer: user.name, consumerCloud: LOCAL_CLOUD };
  const resource = resourceOf(item, user.organization);
  if (!(await mayConsume(grant.rule, resource))) {
    throw refusalOf(grant, "denied", `the caller's rule does not allow read on ${resource}`);
  }
  const draft = await draftToken(
    issuer,
    caller,
    item,
    timingOf(issuer, issuer.settings.serviceTokenLifetime),
  );
  issuer.limits.storedTokens.take(grant);
  return (await issueAll(issuer, caller, [draft]))[0] as Generated;
}
