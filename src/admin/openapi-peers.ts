import type { Type } from '@nestjs/common';
import { getSchemaPath } from '@nestjs/swagger';
import type { ProtocolDriver } from '../peers/protocol-drivers.service.js';
import type { Schema, Schemas } from './openapi-corrections.js';

/** The schemas whose `settings` depend on their `protocol`. In a request a setting may be null, which removes it. */
const BY_PROTOCOL = [
  { name: 'PeerDto', settings: 'PeerSettings', isEnrolment: false },
  { name: 'CreatePeerDto', settings: 'PeerSettingsInput', isEnrolment: false },
  { name: 'EnrolmentDto', settings: 'PeerSettings', isEnrolment: true },
  { name: 'CreatedEnrolmentDto', settings: 'PeerSettings', isEnrolment: true },
  { name: 'CreateEnrolmentDto', settings: 'PeerSettingsInput', isEnrolment: true },
];

const ref = (name: string) => ({ $ref: getSchemaPath(name) });

/** `http` gives `Http`. */
const prefixOf = ({ protocol }: ProtocolDriver) => protocol.charAt(0).toUpperCase() + protocol.slice(1);

export const settingsModels = (drivers: ProtocolDriver[]): Type[] =>
  drivers.map(({ settings }) => settings).filter((settings) => settings !== Object);

const orNull = (schema: Schema): Schema => ({
  ...schema,
  nullable: true,
  enum: schema.enum && [...(schema.enum as unknown[]), null],
});

function addSettings(schemas: Schemas, driver: ProtocolDriver): void {
  const fields = Object.entries((schemas[driver.settings.name] as Schema | undefined)?.properties ?? {});
  const closed = (entries: typeof fields): Schema => ({
    type: 'object',
    properties: Object.fromEntries(entries),
    additionalProperties: false,
  });
  const name = `${prefixOf(driver)}PeerSettings`;
  schemas[name] = closed(fields.filter(([field]) => !driver.secretSettings?.includes(field)));
  schemas[`${name}Input`] = closed(fields.map(([field, schema]) => [field, orNull(schema as Schema)]));
}

/** The core's DTOs know no protocol, so each becomes a union with one member for each registered driver. */
export function typePeersByProtocol(schemas: Schemas, drivers: ProtocolDriver[]): void {
  for (const driver of drivers) addSettings(schemas, driver);

  for (const { name, settings, isEnrolment } of BY_PROTOCOL) {
    const common = schemas[name] as Schema;
    const mapping: Record<string, string> = {};
    for (const driver of drivers.filter(({ enrols }) => enrols === true || !isEnrolment)) {
      const member = prefixOf(driver) + name;
      const protocol = { type: 'string', enum: [driver.protocol] };
      const properties = { ...common.properties, protocol, settings: ref(prefixOf(driver) + settings) };
      schemas[member] = { ...common, properties };
      mapping[driver.protocol] = getSchemaPath(member);
    }
    const oneOf = Object.values(mapping).map(($ref) => ({ $ref }));
    schemas[name] = { oneOf, discriminator: { propertyName: 'protocol', mapping } };
  }

  // An update request does not name the protocol.
  const { properties = {} } = schemas.UpdatePeerDto as Schema;
  const anyOf = drivers.map((driver) => ref(`${prefixOf(driver)}PeerSettingsInput`));
  properties.settings = { description: (properties.settings as Schema).description, anyOf };
}
