"""One ODIM_H5 file to and from plain typed objects. Every producer's quirk ends here."""
