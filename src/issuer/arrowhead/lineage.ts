// A service token ends when the credential that requested it is revoked, and when its consumer is.
// Its `lineage` column lists the ids of both. In format 3 the requester's and the consumer's generations follow.

import { groupIdsOf, type Lineage, lineageToList, subjectScopedId } from "../../access/grant.js";
import type { ServiceTokenRow } from "../../store/tables.js";

export interface ConsumerStanding {
  /** Undefined for a name that is no user. */
  readonly credentialId: string | undefined;
  readonly generation: number;
}

/** What `Revocations.anyRevoked` is asked about the requester, or about the consumer. */
interface Party {
  readonly ids: readonly string[];
  readonly generation: number;
}

/** With no `consumer`, the requester is the consumer. */
export function encodeParties(requester: Lineage, consumer?: ConsumerStanding): string {
  const ids = [...(consumer?.credentialId ? [consumer.credentialId] : []), ...lineageToList(requester)];
  const generations = [requester.generation, (consumer ?? requester).generation];
  return JSON.stringify(generations.some((generation) => generation > 0) ? [...ids, ...generations] : ids);
}

export function partiesOf(row: ServiceTokenRow): Party[] {
  const items: (string | number)[] = JSON.parse(row.lineage);
  const ids = items.filter((item) => typeof item === "string");
  const [ofRequester = 0, ofConsumer = 0] = items.filter((item) => typeof item === "number");
  const requester = `${row.organization}/${row.requester}`;
  // The row does not say which of the ids are tokens', but only those can be revoked by name.
  const scopedIds = ids.map((id) => subjectScopedId(requester, id));
  return [
    { ids: [...ids, ...scopedIds, ...groupIdsOf(requester)], generation: ofRequester },
    { ids: groupIdsOf(`${row.consumerOrganization}/${row.consumer}`), generation: ofConsumer },
  ];
}
