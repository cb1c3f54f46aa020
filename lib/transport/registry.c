/* The one place outside its own folder that names a transport. */
#include "transport/registry.h"

extern const struct transport_ops iscsi_transport, sas_transport;

const struct transport_ops *const transport_registry[] = { &iscsi_transport, &sas_transport, NULL };
