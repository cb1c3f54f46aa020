/* The protocol-specific mode pages. None of them can be saved. */
#include "transport/sas/internal.h"
#include "util/bytes.h"

enum { LOGICAL_UNIT_PAGE = 0x18, PORT_PAGE = 0x19, SPF = 0x40 };
enum { PHY_SUBPAGE = 0x01, SHARED_SUBPAGE = 0x02 };
enum { NEXUS_LOSS_TIME_AT = 4, RESPONSE_TIMEOUT_AT = 6, POWER_LOSS_TIMEOUT_AT = 6 };
enum { PHY_HEADER = 8, PHY_DESCRIPTOR = 48 };

_Static_assert(PHY_HEADER + SAS_MAX_PHYS * PHY_DESCRIPTOR <= MAX_PORT_PAGE, "every phy fits");

static const struct sas_port *own(const struct port *port)
{
	return container_of(port, const struct sas_port, port);
}

static size_t put_header(uint8_t *page, enum page_control control, uint8_t code, uint8_t subpage,
			 size_t length)
{
	page[0] = subpage ? SPF | code : code;
	page[1] = subpage ? subpage : (uint8_t)(length - 2);
	if (subpage)
		put_be16(page + 2, length - 4);
	if (control != PAGE_CHANGEABLE)
		page[subpage ? 5 : 2] = PROTOCOL_SAS;
	return length;
}

static void put_changeable(uint8_t *field, enum page_control control, uint64_t current,
			   uint64_t by_default)
{
	put_be16(field, control == PAGE_CHANGEABLE ? UINT16_MAX
			: control == PAGE_CURRENT  ? current
						   : by_default);
}

/* TRANSPORT LAYER RETRIES stays 0. */
static size_t sense_logical_unit(const struct port *port, enum page_control control, uint8_t *page)
{
	(void)port;
	return put_header(page, control, LOGICAL_UNIT_PAGE, 0, 8);
}

static size_t sense_port(const struct port *port, enum page_control control, uint8_t *page)
{
	put_changeable(page + NEXUS_LOSS_TIME_AT, control, own(port)->nexus_loss_time,
		       SAS_DEFAULT_NEXUS_LOSS_TIME);
	put_changeable(page + RESPONSE_TIMEOUT_AT, control, own(port)->initiator_response_timeout,
		       0);
	return put_header(page, control, PORT_PAGE, 0, 16);
}

static void select_port(struct port *core, const uint8_t *page)
{
	struct sas_port *port = container_of(core, struct sas_port, port);

	port->nexus_loss_time = get_be16(page + NEXUS_LOSS_TIME_AT);
	port->initiator_response_timeout = get_be16(page + RESPONSE_TIMEOUT_AT);
}

static void describe_phy(const struct sas_link *link, uint8_t *descriptor)
{
	descriptor[1] = link->local.phy;
	descriptor[4] = (uint8_t)(link->attached.device_type << 4 | link->attached.reason);
	descriptor[5] = (uint8_t)(link->local.reason << 4 | SAS_RATE_12G);
	descriptor[6] = link->attached.initiator_ports;
	descriptor[7] = link->attached.target_ports;
	put_be64(descriptor + 8, link->local.address);
	put_be64(descriptor + 16, link->attached.address);
	descriptor[24] = link->attached.phy;
	descriptor[32] = SAS_RATE_1_5G << 4 | SAS_RATE_1_5G;
	descriptor[33] = SAS_RATE_12G << 4 | SAS_RATE_12G;
}

static size_t sense_phys(const struct port *port, enum page_control control, uint8_t *page)
{
	size_t count = 0;

	sas_for_each_phy(phy, own(port)) {
		if (phy->link.state == LINK_IDENTIFYING)
			continue;
		if (control != PAGE_CHANGEABLE)
			describe_phy(&phy->link, page + PHY_HEADER + count * PHY_DESCRIPTOR);
		count++;
	}
	if (control != PAGE_CHANGEABLE) {
		page[6] = own(port)->generation;
		page[7] = (uint8_t)count;
	}
	return put_header(page, control, PORT_PAGE, PHY_SUBPAGE,
			  PHY_HEADER + count * PHY_DESCRIPTOR);
}

static size_t sense_shared(const struct port *port, enum page_control control, uint8_t *page)
{
	put_changeable(page + POWER_LOSS_TIMEOUT_AT, control,
		       target_power_loss_timeout(port->target) / MILLISECOND,
		       target_default_power_loss_timeout(port->target) / MILLISECOND);
	return put_header(page, control, PORT_PAGE, SHARED_SUBPAGE, 16);
}

static void select_shared(struct port *port, const uint8_t *page)
{
	uint64_t timeout = get_be16(page + POWER_LOSS_TIMEOUT_AT) * MILLISECOND;

	target_select_power_loss_timeout(port->target, timeout);
}

const struct port_page sas_pages[SAS_PAGE_COUNT] = {
	{ .code = LOGICAL_UNIT_PAGE, .sense = sense_logical_unit },
	{ .code = PORT_PAGE, .sense = sense_port, .select = select_port },
	{ .code = PORT_PAGE, .subpage = PHY_SUBPAGE, .sense = sense_phys },
	{ .code = PORT_PAGE,
	  .subpage = SHARED_SUBPAGE,
	  .shared = true,
	  .sense = sense_shared,
	  .select = select_shared },
};

void sas_pages_reset(struct sas_port *port)
{
	port->nexus_loss_time = SAS_DEFAULT_NEXUS_LOSS_TIME;
	port->initiator_response_timeout = 0;
	target_select_power_loss_timeout(port->port.target, 0);
}
