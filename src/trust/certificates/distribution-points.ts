import { type Element, elementAt, inside, TAG } from './der.ts';
import { comparableName } from './names.ts';

// Distribution points are parsed here because pkijs cannot read a name that is relative to the CRL's issuer.

/** One name of a CRL distribution point. Two names match if both fields are equal. */
export interface PointName {
  readonly kind: 'url' | 'directory' | 'other';
  readonly value: string;
}

const URI = 0x86;
const DIRECTORY_NAME = 0xa4;

function generalName({ tag, whole, content }: Element): PointName {
  if (tag === URI) return { kind: 'url', value: content.toString('latin1') };
  if (tag === DIRECTORY_NAME) return { kind: 'directory', value: comparableName(inside(elementAt(content))) };
  return { kind: 'other', value: whole.toString('hex') };
}

/**
 * The names in a certificate's DistributionPoint or a CRL's IssuingDistributionPoint (RFC 5280 sections 4.2.1.13 and
 * 5.2.5), if it is named. `issuer` is the CA's comparable name. Throws if it is not well formed.
 */
export function pointNames(point: Element, issuer: string): PointName[] | undefined {
  if (point.tag !== TAG.sequence) throw new Error('not a distribution point');
  const field = [...inside(point)].find(({ tag }) => tag === TAG.context0);
  if (!field) return undefined;
  const name = elementAt(field.content);
  if (name.tag === TAG.context0) return [...inside(name)].map(generalName);
  if (name.tag === TAG.context1) return [{ kind: 'directory', value: issuer + comparableName([name]) }];
  throw new Error('not a distribution point name');
}
